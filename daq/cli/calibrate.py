"""Commands that learn a rig's parameters and write a calibrated copy of it."""

from pathlib import Path
from typing import Annotated

from typer import Option, Typer

from daq.cli.options import Format, Formatted, RigPath

app = Typer(no_args_is_help=True, rich_markup_mode=None, help="Learn a rig's parameters, and write a calibrated rig.")
Out = Annotated[Path, Option("--out", metavar="RIG", help="The calibrated rig to write.")]


@app.command()
def sensor(
    rig: RigPath,
    table: Annotated[Path, Option("--table", "--truth", metavar="TABLE", help="Measured magnitude and phase.")],
    out: Out,
    signal: Annotated[str | None, Option(metavar="NAME", help="Needed if the rig has several.")] = None,
    form: Formatted = Format.table,
) -> None:
    """Fit a signal's chain of links to a table of magnitude and phase."""
    from daq.analysis.calibrate_sensor import UNITS, calibrate_sensor
    from daq.cli.printing import Output, print_records
    from daq.rig import load_rig
    from daq.rig.load import choose
    from daq.rig.write import RigDraft
    from processing.rounding import plus_minus

    loaded = load_rig(rig)
    signal = choose("signal", signal, list(loaded.tables.signals))
    fit = calibrate_sensor(loaded, signal, table, RigDraft(rig, loaded, out))
    named = list(zip(loaded.tables.signals[signal].parameter_names, fit.values.tolist(), fit.u.tolist(), strict=True))
    parameters = {name: {"value": value, "u": u} for name, value, u in named}
    record = {"signal": signal, "parameters": parameters, "chi2": fit.chi2, "freedom": fit.freedom}
    rows = [[name, f"{plus_minus(value, u)} {UNITS.get(name.partition('.')[2], '')}"] for name, value, u in named]
    print_records(form, [record], [["link.parameter", "value ± standard uncertainty"], *rows])
    factor = (fit.chi2 / fit.freedom) ** 0.5
    enlarged = f" The uncertainties were enlarged {factor:.2f} times to match." * (factor > 1)
    Output(form).conclude(f"χ² is {fit.chi2:.1f} on {fit.freedom} degrees of freedom.{enlarged} Wrote {out}.")
