from distsamp.methods.method import Method


class Stratified(Method):
    name = "stratified"
