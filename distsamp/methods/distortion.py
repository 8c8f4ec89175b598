from distsamp.methods.method import Method


class Distortion(Method):
    name = "distortion"
