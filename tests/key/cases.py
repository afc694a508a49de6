"""Scenarios with known answers. The source is straight lines through the tomography of Clayton et
al. (arXiv:2608.07163); the rest is synthetic."""

SOURCE = {"setting": [25, 250], "success": [0.00493, 0.07355], "fidelity": [0.9646, 0.866]}


def line(links, routes=None, threshold=None, **keys):
    """A chain that is planned for key, with one demand from end to end unless told."""
    routes = routes or [(0, len(links))]
    limit = {"min_fidelity": threshold} if threshold else {}
    return {
        "attempt_rate": 1000,
        "links": [{"ends": [i, i + 1], **each} for i, each in enumerate(links)],
        "demands": [
            {"source": a, "destination": b, "route": list(range(a, b + 1)), **limit}
            for a, b in routes
        ],
        **keys,
        "schedule": {"objective": "key-rate", **keys.get("schedule", {})},
    }


def link(rate, calibration_time, fidelity, **keys):
    return {
        "drift": {"rate": rate},
        "calibration_time": calibration_time,
        "fidelity": fidelity,
    } | keys


def two_unlike(mode, key):
    links = [link(rate, 15, 0.985, success=0.05) for rate in (1.5e-4, 3e-4)]
    return line(links, attempt_rate=10_000, swap={"success": 0.5}, key=key, schedule={"mode": mode})


def pumped(threshold=None, **keys):
    source = {"drift": {"rate": 5e-4}, "calibration_time": 2, "brightness": SOURCE} | keys
    schedule = {"objective": "throughput", "allocator": "num"} if threshold else {}
    return line([source], threshold=threshold, attempt_rate=100_000, schedule=schedule)


ONE = line([link(0.001, 2, 0.99)])
FOUR = line([link(0.002, 5, 0.995)] * 4)
SHARED = line(
    [link(0.001, 2, 0.995), link(0.002, 5, 0.99), link(0.0005, 1, 0.995)], [(0, 2), (1, 3), (0, 3)]
)
COSTLY, SIX_STATE = {"sifting": 0.5, "error_correction": 1.16}, {"protocol": "six-state"}

# The scenario, the optimum of its aim, and the activations and the setting that give it.
KNOWN = {
    "one link": (ONE, 744.11, [21.94], None),
    "four links": (FOUR, 173.60, [21.05] * 4, None),
    "uspc": (two_unlike("uspc", {}), 5.8253, [152.9, 106.2], None),
    "spc": (two_unlike("spc", {}), 6.6157, [86.3] * 2, None),
    "uspc, costly": (two_unlike("uspc", COSTLY), 2.7496, [142.9, 99.1], None),
    "spc, costly": (two_unlike("spc", COSTLY), 3.1486, [80.7] * 2, None),
    "uspc, six-state": (two_unlike("uspc", SIX_STATE), 6.3909, [169.0, 117.5], None),
    "spc, six-state": (two_unlike("spc", SIX_STATE), 7.1751, [95.5] * 2, None),
    "shared links": (SHARED, 1446.35, [21.86, 23.30, 22.38], None),
    "pump left alone": (pumped(0.9, setting=50), 1240, [158.6], 50),
    "pump for 0.9": (pumped(0.9), 4123, [19.0], 158),
    "pump for 0.95": (pumped(0.95), 1055, [9.1], 51),
    "pump for key": (pumped(), 1286.5, [26.6], 150.5),
    "pump, slow calibration": (pumped(0.9, calibration_time=20), 2746, [48.8], 136),
}
