"""Time and memory of newton and admm beside PyPSA with HiGHS and a central PIQP, in one run."""

import argparse

from common import measure, peer_json, pglib, print_header, print_row, tieline_json


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=["case2869_pegase", "case9241_pegase"])
    parser.add_argument("--limit", type=float, default=200, help="seconds for each contender")
    parser.add_argument("--admm-rounds", type=int, default=300)
    arguments = parser.parse_args()
    print_header(
        *("Case", "Contender", "Cost", "Rounds", "MB sent", "Process, s", "PyPSA / this"),
        *("Solve, s", "Critical path, s", "This / PIQP", "Peak MB"),
    )
    for name in arguments.cases:
        file = str(pglib(name))
        local = ("dispatch", file, "--runtime", "local")
        commands = {
            "PyPSA, HiGHS": peer_json("pypsa", file),
            "central PIQP": peer_json("piqp", file),
            "newton, local": tieline_json(*local, "--method", "newton"),
            "newton, Ray": tieline_json("dispatch", file, "--method", "newton"),
            "admm, local": tieline_json(*local, "--max-rounds", arguments.admm_rounds),
        }
        runs = {who: measure(command, arguments.limit) for who, command in commands.items()}
        pypsa, floor = runs["PyPSA, HiGHS"], runs["central PIQP"].get("solve_seconds")
        for who, run in runs.items():
            solved = run["status"] == "converged"
            path = None if "Ray" in who else run.get("critical_path_seconds")
            at_least = ">" * (pypsa["status"] != "converged")
            print_row(
                [
                    name,
                    who,
                    f"{run['total_cost']:.2f}" if solved else run["status"],
                    run.get("rounds", ""),
                    f"{run['bytes_exchanged'] / 1e6:.1f}" if "rounds" in run else "",
                    f"{run['wall']:.1f}",
                    f"{at_least}{pypsa['wall'] / run['wall']:.1f}" if solved else "",
                    f"{run['solve_seconds']:.2f}" if "solve_seconds" in run else "",
                    f"{path:.2f}" if path else "",
                    f"{path / floor:.1f}" if path and floor and solved else "",
                    f"{run['megabytes']:.0f}",
                ]
            )


if __name__ == "__main__":
    main()
