from distsamp.methods.method import Method


class Nested(Method):
    name = "nested"
