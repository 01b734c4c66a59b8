"""The options that a model or an estimator lacks if it was pickled before they existed."""

from torchsponge.option_types import Assignment, Auto, Init


class LaterOptions:
    bystanders = unassigned = directed = False
    resolution = 1.0
    min_k = min_size = 1
    clip: bool | Auto = "auto"
    balance: bool | Auto = "auto"
    gap_weighting: bool | Auto = "auto"
    assign_labels: Assignment = "auto"
    init: Init = "auto"
