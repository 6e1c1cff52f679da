"""The flags that say what to forecast and how, shared by `forecast` and `init`."""

from argparse import ArgumentParser, Namespace, RawDescriptionHelpFormatter, _SubParsersAction
from typing import TYPE_CHECKING, Any

from fusecast.cli.reading import add_reading_flags, reading_options

if TYPE_CHECKING:
    from fusecast.settings import Settings

SOURCE = "a file, a folder, a glob in quotes, or a SQL query"
# Flag, then the setting that it gives.
_SETTINGS = {name: name for name in ("target", "horizon", "preset", "metric", "time_limit", "seed", "totals", "paths")}
_SETTINGS |= {name: name for name in ("hierarchy", "bounds", "exclude", "increasing", "decreasing", "stamp")}
_SETTINGS |= {name: name for name in ("overrides", "to_date")}
_CLUSTER = {"cluster": "cluster.address", "scratch": "cluster.scratch"}
_LISTS = {"models": "train.models", "holidays": "clean.holidays", "level": "fuse.levels", "quantile": "quantiles"}


def add_command(subparsers: _SubParsersAction, name: str, summary: str, more: str, *examples: str) -> ArgumentParser:
    return subparsers.add_parser(
        name,
        help=summary,
        description=f"{summary[0].upper()}{summary[1:]}.\n{more}",
        epilog="\n  ".join(["examples:" if examples[1:] else "example:", *examples]),
        formatter_class=RawDescriptionHelpFormatter,
    )


def add_result_flags(parser: Any) -> None:
    parser.add_argument(
        "--level", action="extend", nargs="+", metavar="PERCENT", help="interval levels (default: 80 and 95)"
    )
    parser.add_argument("--quantile", action="extend", nargs="+", metavar="P", help="further columns, such as 0.5 0.95")
    parser.add_argument("--totals", metavar="PERIOD", help="sums over time: horizon, or a period such as W, MS or YS")
    parser.add_argument(
        "--to-date", action="store_true", default=None, help="with --totals: include a begun period's actuals so far"
    )
    parser.add_argument("--paths", type=int, metavar="N", help="so many simulated paths of each series")


def add_overrides_flag(parser: Any) -> None:
    meaning = "your own figures: keys, time, perhaps until, one of forecast, factor and add, and a reason"
    parser.add_argument("--overrides", metavar="FILE", help=meaning)


def add_cluster_flags(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("a table larger than memory")
    group.add_argument("--cluster", metavar="ADDRESS", help="a Dask scheduler, whose workers take the partitions")
    group.add_argument(
        "--scratch", metavar="DIR", help="for the partitions; all workers must see it (default: beside --out)"
    )


def add_model_flags(parser: ArgumentParser, required: bool) -> None:
    parser.add_argument(
        "--target", required=required, action="append", metavar="COLUMN", help="the column to forecast; repeatable"
    )
    parser.add_argument(
        "--horizon", type=int, metavar="H", help="how many steps to forecast; needed unless --covers says"
    )
    group = parser.add_argument_group("the model")
    group.add_argument(
        "--preset", help="fast (no TensorFlow), balanced (the default), best (adds chronos) or full (all but chronos)"
    )
    group.add_argument(
        "--models",
        action="extend",
        nargs="+",
        metavar="NAME",
        help="in place of the preset's; your own as package.module.Class",
    )
    group.add_argument("--metric", help="what tuning and fusion minimise: rmse (the default), mae, mase or quantile")
    group.add_argument("--time-limit", type=float, metavar="SECONDS", help="a cap on the whole fit")
    group.add_argument("--holidays", action="extend", nargs="+", metavar="COUNTRY", help="such as US or DE-BY")
    for flag, verb in (("--increasing", "lowers"), ("--decreasing", "raises")):
        meaning = f"a known covariate whose rise never {verb} the forecast; repeatable"
        group.add_argument(flag, action="append", metavar="COLUMN", help=meaning)
    group.add_argument("--stamp", choices=["start", "end"], help="which day or moment a step bears (default: detected)")
    group.add_argument(
        "--hierarchy", action="append", metavar="KEYS", help="also forecast sums: total, region,shop or all; repeatable"
    )
    group.add_argument("--bounds", nargs=2, metavar=("LOW", "HIGH"), help="no forecast leaves them; either may be none")
    group.add_argument(
        "--exclude", action="append", nargs=2, metavar=("START", "END"), help="a period that will not recur; repeatable"
    )
    add_result_flags(group)
    add_overrides_flag(group)
    group.add_argument("--seed", type=int, help="the same seed gives the same forecast (default: 0)")
    group.add_argument(
        "--set", action="append", metavar="KEY=VALUE", help="any setting of params.yaml, such as fuse.operator=owa"
    )
    add_reading_flags(parser)


def listed(values: list[str]) -> list[str]:
    """Commas may separate them too."""
    return [part.strip() for value in values for part in value.split(",") if part.strip()]


def given_settings(args: Namespace) -> list[dict[str, Any]]:
    """Layers for `parse`, of only the flags that were given."""
    from fusecast.common.errors import InputError
    from fusecast.workspace.yaml_text import read_yaml

    flags = {key: value for flag, key in _SETTINGS.items() if (value := getattr(args, flag)) is not None}
    flags |= {key: listed(values) for flag, key in _LISTS.items() if (values := getattr(args, flag))}
    flags |= {key: value for flag, key in _CLUSTER.items() if (value := getattr(args, flag, None))}
    if args.models:
        flags["preset"] = "balanced"  # the one preset that leaves every list of models as it is
    assigned = {}
    for assignment in args.set or []:
        key, equals, value = assignment.partition("=")
        if not equals:
            raise InputError(f"--set {assignment} has no value. Write KEY=VALUE, such as fuse.operator=owa.")
        if key.strip() in assigned or key.strip() in flags.keys() - {"preset"} | reading_options(args).keys():
            raise InputError(f"{key.strip()} is given twice, the second time by --set {assignment}. Keep one.")
        assigned[key.strip()] = read_yaml(value, f"The value of --set {key}")
    return [layer for layer in (reading_options(args), flags, assigned) if layer]


def settings_from(args: Namespace) -> "Settings":
    from fusecast.common.errors import InputError
    from fusecast.settings import parse

    settings = parse(*given_settings(args))
    if "horizon" not in settings.model_fields_set and not settings.covers:
        raise InputError("--horizon is required: give the number of steps to forecast, or a period with --covers.")
    return settings
