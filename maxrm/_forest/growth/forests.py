"""Growing forests that share their sorted data and their bootstrap draws."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from maxrm._forest.growth.grow import grow_trees
from maxrm._forest.leaves.base import FixedForest, MixableForest, partition_config
from maxrm._forest.leaves.classes import ClassMixable
from maxrm._forest.leaves.constant import ConstantMixable
from maxrm._forest.leaves.linear import LinearMixable
from maxrm._forest.model.trees import Trees
from maxrm._utils.progress import Progress
from maxrm._utils.threads import count_threads
from maxrm._utils.types import Floats
from maxrm.engine.records import GrownTree, SortedData, TreeConfig

_MIXABLE: dict[str, type[MixableForest]] = {
    "constant": ConstantMixable,
    "linear": LinearMixable,
    "classes": ClassMixable,
}


@dataclass(frozen=True, eq=False)
class ForestGrower:
    """A grower of a tree for each seed, under one config after another."""

    data: SortedData
    seeds: Sequence[int]
    n_jobs: int | None = None
    progress: Progress = field(default_factory=Progress)

    def trees(self, config: TreeConfig) -> Trees:
        """The trees with the leaf values that the engine gives them."""
        return Trees.join(self._grow(config, out_of_bag=False), self.data.X.shape[1], config)

    def fixed(self, config: TreeConfig) -> FixedForest:
        """The same, with their out-of-bag rows."""
        grown = self._grow(config, out_of_bag=True)
        return FixedForest(grown, self.data, config, count_threads(self.n_jobs))

    def mixable(self, config: TreeConfig, env_scale: Floats) -> MixableForest:
        """The trees with their leaf values left open."""
        grown = self._grow(partition_config(config), out_of_bag=True)
        forest = _MIXABLE[config.leaves](
            grown, self.data, config, count_threads(self.n_jobs), env_scale
        )
        del grown
        forest.return_memory()
        return forest

    def _grow(self, config: TreeConfig, *, out_of_bag: bool) -> list[GrownTree]:
        return grow_trees(
            self.data,
            config,
            self.seeds,
            self.n_jobs,
            out_of_bag=out_of_bag,
            progress=self.progress.advance,
        )
