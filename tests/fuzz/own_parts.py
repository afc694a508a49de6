"""A user's own policies, protocol, drift, allocator and measure, for random scenarios to name."""

import numpy as np

import qcalsim


class ProbeFirst(qcalsim.CalibrationPolicy):
    """It has a probe rule, under the released name, so that its links can run ahead."""

    def __init__(self, good=0.95):
        self.good, self.free_since = good, {}

    def on_calibrated(self, link):
        self.free_since[link.ends] = link.time

    def on_reading(self, link, fidelity):
        self.free_since[link.ends] = link.time

    def next_action(self, link):
        if link.reading is not None and link.reading <= self.good:
            return link.calibrate_at(link.time)
        return link.probe_at(self.free_since[link.ends] + 0.5)

    def routine(self, link):
        return 500_000_000, self.good, self.good


class OldestFirst(qcalsim.CalibrationPolicy):
    def review(self, links, paths):
        oldest = max(links, key=lambda link: link.age)
        if oldest.age > 2:
            oldest.force_calibration()


class Thinned(qcalsim.DeliveryProtocol):
    def __init__(self, kept=1.0):
        self.kept = kept

    def deliver(self, flow, batch):
        times = batch.attempt_times(flow.clock)
        times = times[flow.random.random(len(times)) < self.kept * flow.chance]
        werner = np.prod([batch.werner(i, times) for i in range(len(flow.links))], axis=0)
        flow.tally.add_pairs(
            times, (3 * werner * flow.swap.quality ** (len(flow.links) - 1) + 1) / 4
        )


class Knocks(qcalsim.DriftProcess):
    step = 0.5

    def __init__(self, rate=0.02):
        self.rate = rate

    def fidelity(self, age, best):
        return 0.25 + (best - 0.25) * np.exp(-self.rate * age)

    def calibrate(self, time):
        self.knocked = False

    def next_fidelity(self, time, best, random):
        self.knocked |= random.random() < self.rate * self.step
        return 0.25 if self.knocked else best


class Excellent(qcalsim.Measure):
    name = "excellent"

    def count(self, times, fidelities):
        return (fidelities > 0.97).sum()


def two_seconds(problem):
    return [min(2.0, link.max_activation) for link in problem.links]
