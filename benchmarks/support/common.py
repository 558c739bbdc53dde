"""What the benchmark scripts share: arguments, progress, tables and output files."""

import argparse
import itertools
import os
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import pandas as pd
from joblib import Parallel, delayed
from matplotlib.figure import Figure
from scipy import stats
from tqdm.auto import tqdm

ROOT = Path(__file__).resolve().parents[2]
Row = dict[str, Any]


def count(text: str) -> int:
    """Argument type: a whole number of at least 1."""
    if int(text) < 1:
        raise argparse.ArgumentTypeError(f"must be at least 1, got {text}")
    return int(text)


class Parser(argparse.ArgumentParser):
    """A parser with ``--quick`` and ``--output``, and on request ``--data`` and ``--jobs``."""

    def __init__(self, description: str | None, *, data: bool = False, jobs: bool = True) -> None:
        super().__init__(
            description=description, formatter_class=argparse.RawDescriptionHelpFormatter
        )
        self._sizes: dict[str, tuple[Any, Any]] = {}
        self.add_argument(
            "--quick", action="store_true", help="run at toy sizes, whose figures mean nothing"
        )
        self.add_argument(
            "--output",
            type=Path,
            metavar="DIR",
            help="folder for the results (default: benchmarks/output, or quick/ inside it)",
        )
        if data:
            self.add_argument(
                "--data",
                type=Path,
                default=os.environ.get("MAXRM_DATA", ROOT.parent / "shared" / "data"),
                metavar="PATH",
                help="folder of the CSV files, or the one file needed (default: $MAXRM_DATA, or "
                "else ../shared/data)",
            )
        if jobs:
            self.add_argument("--jobs", type=int, default=1, help="processes; -1 for every core")

    def add_size(self, name: str, full: Any, quick: Any, about: str) -> None:
        """Add ``--name``, a count or a list of counts whose default depends on ``--quick``."""
        action = self.add_argument(
            f"--{name}",
            type=count,
            nargs="+" if isinstance(full, list) else None,
            metavar="N",
            help=f"{about} (default: {full})",
        )
        self._sizes[action.dest] = (full, quick)

    def parse(self) -> argparse.Namespace:
        """Read the command line and fill in the defaults that depend on ``--quick``."""
        args = self.parse_args()
        for name, (full, quick) in self._sizes.items():
            if getattr(args, name) is None:
                setattr(args, name, quick if args.quick else full)
        if args.output is None:
            # Apart, so that the tests never overwrite a long run.
            args.output = ROOT / "benchmarks" / "output" / ("quick" if args.quick else "")
        return args


def run_grid(
    trial: Callable[..., Iterable[Row]], args: argparse.Namespace, **grid: Iterable[Any]
) -> pd.DataFrame:
    """Call ``trial(args, **point)`` at each point of the grid, under a progress bar.

    Returns the rows that the trials yield, each with its point's coordinates in front.
    """
    points = [dict(zip(grid, values, strict=True)) for values in itertools.product(*grid.values())]

    def rows_at(point: Row) -> list[Row]:
        return [point | row for row in trial(args, **point)]

    parallel = Parallel(n_jobs=getattr(args, "jobs", 1), return_as="generator")
    results = tqdm(parallel(delayed(rows_at)(point) for point in points), total=len(points))
    return pd.DataFrame([row for rows in results for row in rows])


def half_width(values: pd.Series) -> float:
    """Half the length of the mean's 95% interval; NaN for a single value."""
    return float(stats.t.ppf(0.975, values.count() - 1) * values.sem())


def summarise(
    rows: pd.DataFrame, by: str | Sequence[str], values: str | list[str], digits: int = 3
) -> Any:
    """Each group's ``mean ± half-width`` as text: a Series for one value, else a frame."""

    def interval(sample: pd.Series) -> str:
        if sample.count() == 0:
            return ""
        spread = f" ± {half_width(sample):.{digits}f}" if sample.count() > 1 else ""
        return f"{sample.mean():.{digits}f}{spread}"

    return rows.groupby(by, sort=False)[values].agg(interval)


def show(title: str, table: pd.DataFrame | pd.Series) -> None:
    """Print a table under its title."""
    print(f"\n{title}\n\n{table.to_string(float_format='{:.3f}'.format)}")


def save(
    args: argparse.Namespace,
    name: str,
    rows: pd.DataFrame | None = None,
    figure: Figure | None = None,
) -> None:
    """Write the rows to ``name.csv`` and the figure to ``name.png`` in the output folder."""
    args.output.mkdir(parents=True, exist_ok=True)
    if rows is not None:
        rows.to_csv(args.output / f"{name}.csv", index=False)
        print(f"Wrote {args.output / name}.csv")
    if figure is not None:
        figure.savefig(args.output / f"{name}.png", dpi=110)
        print(f"Wrote {args.output / name}.png")
