"""Recursive merging (Algorithm 6).

The node of span 2^i mixes the copy of period 2^i with the node of half that span, and a span of 1
is a copy alone. Only one node of each span is alive at a time, so the tree is a loop over levels.

Under warm restarts each level also has a prior, which is learned over all its spans. A node's
weight on its copy has the log-odds of the current span plus the clamped log-odds of that prior.
"""

import math

import numpy as np

from recexp_cli.aggregation.hedge import AdaHedge, Hedge
from recexp_cli.aggregation.node_prior import NodePriors
from recexp_cli.aggregation.rule import Outcome, Vector
from recexp_cli.mergers.merger import CopyMerger, Pair, SingleCopy
from recexp_cli.mergers.schedules import Dyadic

# The two members of a node: the paper's x_0 and x_1.
COPY = 0
SUBTREE = 1


class Recursive(CopyMerger):
    """Mixer `node` of `nodes` has span 2^(node + 1), and its copy is in slot `leaf + 1 + node`."""

    STATE = "nodes priors"

    def __init__(self, schedule: Dyadic, nodes: Hedge) -> None:
        self.schedule = schedule
        self.leaf = schedule.first_periodic_slot
        self.nodes = nodes
        self.priors = NodePriors(schedule.slot_count)
        self.copy_weights = np.zeros(schedule.slot_count)  # p_0
        self.member_values = np.zeros((2, schedule.slot_count))  # the values of x_0 and x_1

    def combine_values(self, values: Vector) -> float:
        self.nodes.mixer_count = self.priors.mixer_count = self.schedule.active - self.leaf - 1
        self.priors.compute_posteriors(self.nodes, self.copy_weights)
        subtree = values[self.leaf] if self.nodes.mixer_count >= 0 else math.nan
        for node in range(self.nodes.mixer_count):
            copy = values[self.leaf + 1 + node]
            self.member_values[COPY, node], self.member_values[SUBTREE, node] = copy, subtree
            mixed = self.copy_weights[node] * copy + (1.0 - self.copy_weights[node]) * subtree
            if not math.isnan(mixed):
                subtree = mixed
            elif math.isnan(copy):
                self.copy_weights[node] = 0.0
            else:
                self.copy_weights[node], subtree = 1.0, copy
        return float(subtree)

    def accumulate_weights(self, share: float, values: Vector, weights: Vector) -> None:
        for node in range(self.nodes.mixer_count - 1, -1, -1):
            weights[self.leaf + 1 + node] += share * self.copy_weights[node]
            share *= 1.0 - self.copy_weights[node]
        weights[self.leaf] += share

    def observe_row(self, values: Vector, outcome: Outcome) -> None:
        self.nodes.observe_pairs(self.member_values, outcome)
        if self.schedule.is_warm:
            self.priors.observe_pairs(self.member_values, outcome)

    def learn_round(self) -> None:
        self.nodes.learn_round()
        # A node's span ends when its copy restarts, and it returns to ½, ½.
        for node in range(self.schedule.fresh_to - self.leaf - 1):
            self.nodes.restart_mixer(node)
        if self.schedule.is_warm:
            self.priors.learn_round()
            if 0 < self.priors.mixer_count < self.schedule.active - self.leaf - 1:
                self.priors.add_node()


def create_paper_recursive(schedule: Dyadic, loss_width: float) -> CopyMerger:
    """Return the tree over `schedule` with η = 1 / (sqrt(span) `loss_width`)."""
    nodes = Hedge(2, schedule.slot_count)
    spans = 2.0 ** np.arange(1, schedule.slot_count + 1)
    np.asarray(nodes.rates)[:] = 1.0 / np.sqrt(spans) / loss_width
    return Recursive(schedule, nodes)


def create_adaptive_recursive(schedule: Dyadic) -> CopyMerger:
    """Return the tree over `schedule` with AdaHedge nodes.

    With no horizon, the root mixes the no-restart copy with successive trees of spans 1, 2, 4...
    """
    tree = Recursive(schedule, AdaHedge(2, schedule.slot_count))
    return Pair(SingleCopy(0), tree) if schedule.growing else tree
