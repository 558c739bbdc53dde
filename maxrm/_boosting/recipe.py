"""A whole boosted model: chains, then forests, and the weights of them all.

docs/boosting.md describes the method.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from maxrm._boosting.chains import ChainsFit, most_chain_trees
from maxrm._boosting.learners.growth import ChainGrower
from maxrm._boosting.model.boosted import BoostedModel
from maxrm._boosting.parts import Weigher, Weighing
from maxrm._boosting.stages import Start
from maxrm._forest.evaluation.risk import RiskMeasure
from maxrm._risk.losses.base import Loss
from maxrm._risk.scorer import RiskScorer
from maxrm._utils.progress import Progress
from maxrm._utils.types import Floats, Mask

# What forests must gain beside the chains, as parts of the worst environment's loss: at all, and
# for each megabyte that they add to the model.
_LEAST_GAIN, _GAIN_PER_MEGABYTE = 0.001, 0.0005
# Beyond this many, a megabyte costs so many times more: such a model is a burden to ship.
_HANDY_MEGABYTES, _SURCHARGE = 15, 10

# A loss counts as none below this part of the constant's. Classes that can be told apart would
# otherwise get ever more extreme probabilities.
_LEAST_SIZE, _LEAST_SIZE_OF_CLASSES = 1e-10, 1e-2


class Offer(NamedTuple):
    """Forests that the model may keep."""

    raw: Floats  # their whole prediction, of y over its unit: out of bag where `seen`
    own: Floats  # what their trees add to it
    seen: Mask
    mixture: Floats
    n_bytes: int
    builds_on_chains: bool  # whether `raw` includes the pooled chains' prediction


class Forests(Protocol):
    """The forests' share of a fit."""

    def most_trees(self, *, after_chains: bool) -> int:
        """The most that `fit` counts on the progress bar."""

    def fit(self, start: Start | None) -> Offer | None:
        """Without chains there is no start, and they must make an offer."""

    def finish(self, weight: float) -> tuple[dict[str, Any], Floats, Floats]:
        """Keep what `fit` offered, at a positive weight.

        Returns their fields of `BoostedModel`, the constant in the offer's ``raw`` beside ``own``
        and the chains, and their gains by feature.
        """


class BoostedFit(NamedTuple):
    """A model, with what was learned in fitting it. All are in the user's own unit of y."""

    model: BoostedModel
    chains: list[dict[str, Any]]  # as in ``chains_``
    forest_weight: float
    oob_prediction: Floats  # NaN for a row that is not out of bag in all parts
    oob_risks: Floats
    mixture: Floats


@dataclass(frozen=True, eq=False)
class Recipe:
    """The fit of a boosted model to a risk whose loss has a link."""

    measure: RiskMeasure
    forests: Forests | None
    max_rounds: int  # 0 for no chains
    finds_axes: bool
    n_threads: int
    progress: Progress

    def fit(self, rng: np.random.Generator) -> BoostedFit:
        measure, weigher, forests = self.measure, self._weigher(), self.forests
        n_trees = most_chain_trees(measure.rows, weigher.constant.size, self.max_rounds)
        n_trees += 0 if forests is None else forests.most_trees(after_chains=self.max_rounds > 0)
        chains, offer, start, scorer = None, None, None, measure.scorer()
        with self.progress.showing(n_trees):
            if self.max_rounds:
                grower = ChainGrower(
                    self.max_rounds, weigher.least_size, self.n_threads, self.progress
                )
                chains = ChainsFit(weigher, grower, rng, finds_axes=self.finds_axes)
                weighing = weigher.weigh(chains.parts, scorer)
                losses = weigher.loss.raw_losses(measure.y, weighing.raw)
                start = Start(weigher.constant + chains.parts[0], losses)
            if forests is not None:
                offer = forests.fit(start)

        if chains is None:
            assert offer is not None
            weighing = Weighing(np.ones(1), weigher.constant, offer.raw, offer.mixture)
            scorer = measure.scorer(offer.seen)
        elif offer is not None and (both := self._add(weigher, chains.parts, weighing, offer)):
            weighing, scorer = both
        return self._assemble(weigher, chains, offer, weighing, scorer)

    def _weigher(self) -> Weigher:
        measure, loss = self.measure, self.measure.loss
        assert isinstance(loss, Loss)
        constant = loss.best_constant(measure.y, measure.weight)
        raw = np.broadcast_to(constant, (len(measure.y), *constant.shape))
        size = np.average(loss.raw_losses(measure.y, raw), weights=measure.weight)
        least = _LEAST_SIZE_OF_CLASSES if measure.rows.n_classes else _LEAST_SIZE
        return Weigher(measure, loss, constant, least * float(size))

    def _add(
        self, weigher: Weigher, parts: list[Floats], without: Weighing, offer: Offer
    ) -> tuple[Weighing, RiskScorer] | None:
        """The weights with the forests as the last part, if they pay for their size."""
        scorer, y = self.measure.scorer(offer.seen), self.measure.y
        if offer.seen.mean() <= 0.5 or (scorer.present != (self.measure.share > 0)).any():
            return None
        weighing = weigher.weigh([*parts, offer.raw - weigher.constant], scorer)
        new, old = (scorer(weigher.loss.raw_losses(y, each.raw)) for each in (weighing, without))
        size = offer.n_bytes / 1e6
        size += _SURCHARGE * max(size - _HANDY_MEGABYTES, 0)
        price = _LEAST_GAIN + _GAIN_PER_MEGABYTE * size
        gains = weighing.weights[-1] > 0 and new.is_expected_to_beat(old, by=price)
        return (weighing, scorer) if gains else None

    def _assemble(
        self,
        weigher: Weigher,
        chains: ChainsFit | None,
        offer: Offer | None,
        weighing: Weighing,
        scorer: RiskScorer,
    ) -> BoostedFit:
        measure, loss, intercept = self.measure, weigher.loss, weighing.intercept
        n_chain_parts = 0 if chains is None else len(chains.parts)
        weights = weighing.weights[:n_chain_parts].copy()
        forest_weight = 0.0 if offer is None else float(weighing.weights[n_chain_parts:].sum())
        fields: dict[str, Any] = {}
        described: list[dict[str, Any]] = []
        gains, of_forests = np.zeros(measure.rows.X.shape[1]), np.zeros(())
        if self.forests is not None and offer is not None and forest_weight:
            fields, shift, own_gains = self.forests.finish(forest_weight)
            of_forests = forest_weight * offer.own
            gains += _normalised(own_gains) * _spread(of_forests)
            if offer.builds_on_chains:
                weights[0] += forest_weight
            else:
                shift = shift - weigher.constant
            intercept = intercept + forest_weight * shift
        if chains is not None:
            fields["chains"], own_gains, described = chains.finish(weights)
            gains += _normalised(own_gains) * _spread(weighing.raw - of_forests)
            intercept = intercept + weights.sum() * chains.shift

        intercept = measure.scale.restore_raw(intercept).reshape(-1)
        model = BoostedModel(loss.link_name, intercept, _normalised(gains), **fields)
        prediction = np.array(loss.inverse_link(measure.scale.restore_raw(weighing.raw)))
        prediction[~scorer.seen] = np.nan
        risks = measure.scale.restore_losses(scorer.risks(loss.raw_losses(measure.y, weighing.raw)))
        return BoostedFit(model, described, forest_weight, prediction, risks, weighing.mixture)


def _normalised(gains: Floats) -> Floats:
    return np.asarray(gains / (gains.sum() or 1.0))


def _spread(raw: Floats) -> float:
    """How much of the model's variation a part makes, by which its features' gains count."""
    return float(np.var(raw, axis=0).sum())
