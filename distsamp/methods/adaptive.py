"""The default method."""

from distsamp.methods.two_stage import TwoStage


class Adaptive(TwoStage):
    name = "adaptive"
