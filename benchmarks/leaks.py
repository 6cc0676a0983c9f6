"""Measure the error of `audit`'s estimates for each method, beside a guess from public data."""

import argparse
import math
import tempfile

import tieline
from common import pglib, print_header, print_row

GRID_METHODS = ("admm", "newton", "gauss-seidel", "exchange")
RUNS = {
    "case39_epri": (tieline.dispatch, GRID_METHODS),
    "case73_ieee_rts": (tieline.dispatch, GRID_METHODS),
    "case179_goc": (tieline.dispatch, GRID_METHODS[:2]),
    "case240_pserc": (tieline.dispatch, GRID_METHODS[:2]),
    "case588_sdet": (tieline.dispatch, GRID_METHODS[:2]),
    "case2000_goc": (tieline.dispatch, GRID_METHODS[:2]),
    "day15": (tieline.dispatch, GRID_METHODS[:2]),
    "rts24": (tieline.atc, GRID_METHODS),
    "dmc3": (tieline.couple, ("cuts", "bands")),
    "blocks3": (tieline.couple, ("cuts",)),
    "overlapping15": (tieline.share, ("shares",)),
}


def beside_guess(errors: dict[str, float], subject: str) -> str:
    error, guess = (100 * errors[f"{subject}_{name}"] for name in ("error", "guess_error"))
    return "" if math.isnan(error) else f"{error:.1f} ({guess:.1f})"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", help="PGLib names, or bundled cases")
    print_header("Case", "Method", "kB", "Curve, visited", "Curve, near", "Injections")
    for name in parser.parse_args().cases or RUNS:
        study, methods = RUNS.get(name, (tieline.dispatch, GRID_METHODS[:2]))
        case = tieline.load(name if name in tieline.cases() else pglib(name))
        for method in methods:
            with tempfile.TemporaryDirectory() as folder:
                run = study(case, method=method, runtime="local", out=folder)
                audit = tieline.audit(folder, case=case)
            label = f"`{method}`" if run.converged else f"`{method}` ({run.status})"
            errors = (beside_guess(audit.errors, kind) for kind in ("curve", "near", "injection"))
            print_row([name, label, f"{audit.bytes_exchanged / 1000:,.0f}", *errors])


if __name__ == "__main__":
    main()
