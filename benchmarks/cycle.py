"""What a corrected iteration costs, in plain FISTA iterations, at the paper's settings."""

import numpy as np
from common import report

from mmfista_utils.experiments import Experiment, measure_race

SCHEMES = ("smooth", "fista")  # "fb" differs from "fista" by two passes over each coarse grid
RACES = 5
ITERATIONS = 5


def costs(race: dict, measure: str) -> list[list[float]]:
    """Return the cost of the first and the second corrected iteration of each scheme."""
    plain, *multilevel = (np.diff(run[measure]) for run in race["runs"])
    unit = np.median([steps[2:] for steps in (plain, *multilevel)])
    first_gradient = plain[0] - unit  # FISTA's first iteration has it too
    return [[(steps[0] - first_gradient) / unit, steps[1] / unit] for steps in multilevel]


def main() -> None:
    entrants = {scheme: {"coarse": scheme} for scheme in SCHEMES}
    rows = []
    for size in (256, 512, 2048):
        for name, blur in (("a", (40, 7.3)), ("b", (88, 16.0))):
            experiment = Experiment(size=size, blur=blur)
            scale = {"F0": 1.0, "F_star": 0.0}  # nobody stops early, so F* is not needed
            races = [
                measure_race(experiment, scale, entrants, 1, repeat=repeat, max_iter=ITERATIONS)
                for repeat in range(RACES)
            ]
            times = np.concatenate([costs(race, "cpu_time") for race in races])
            low, median, high = np.percentile(times, [0, 50, 100], axis=0)
            cells = [f"{median[i]:.1f} ({low[i]:.1f} to {high[i]:.1f})" for i in range(2)]
            work = costs(races[0], "work")[-1][1]
            rows.append([size, f"({name})", *cells, f"{work:.1f}"])
    report("cycle", ["side", "blur", "first, with the set-up (range)", "second", "work"], rows)


if __name__ == "__main__":
    main()
