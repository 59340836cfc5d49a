"""Trajectories that stay in one basis state between jumps: a jump costs the same at any size."""

import math

from gendicke.engine.trajectories import tables as t
from gendicke.engine.trajectories.amplitudes import factor, inner, kernel, moved
from gendicke.support.arrays import Ints


@inner(forceinline=True)
def _amplitude(terms: t.Terms, band: int, box: Ints, point: Ints) -> complex:
    total = 0j
    for term in range(terms.bands[band, len(point)], terms.bands[band + 1, len(point)]):
        product = terms.numbers[term]
        for number in range(terms.first_factors[term], terms.first_factors[term + 1]):
            part = terms.factors[number, t.PART]
            product *= factor(terms, number, box[part, t.TWICE_J], point[part])
        total += product
    return total


@kernel
def walk(terms: t.Terms, schedule: t.Schedule, ket: t.Ket, work: t.Work, log: t.Log) -> int:
    """Gillespie's algorithm, for a constant model in which each channel has one band."""
    point, box, operators, rates = ket.point, ket.box, terms.operators, work.norms
    now, hazard, output = work.clock[t.TIME], work.clock[t.HAZARD], work.counters[t.OUTPUT]
    jumps = 0
    while jumps < len(log.jump_times):
        total = 0.0
        for channel in range(schedule.channels):
            amplitude = _amplitude(terms, operators[1 + channel, t.FIRST_BAND], box, point)
            total += amplitude.real * amplitude.real + amplitude.imag * amplitude.imag
            rates[channel] = total
        now = now + hazard / total if total > 0 else math.inf
        while output < len(schedule.times) and schedule.times[output] <= now:
            for observable in range(len(log.values)):
                operator = 1 + schedule.channels + observable
                value = 0j
                for band in range(operators[operator, t.FIRST_BAND], operators[operator + 1, t.FIRST_BAND]):
                    stays = True
                    for part in range(len(point)):
                        stays &= moved(terms, band, part, point[part]) == point[part]
                    if stays:
                        value += _amplitude(terms, band, box, point)
                if value and operators[operator, t.SIGNAL] == t.SUPPORT:
                    value = 1 + 0j
                log.values[observable, output] = value
            output += 1
        if output == len(schedule.times):
            break
        chosen, mark = 0, (1 - log.uniforms[jumps, 0]) * total
        while rates[chosen] < mark:
            chosen += 1
        for part in range(len(point)):
            point[part] = moved(terms, operators[1 + chosen, t.FIRST_BAND], part, point[part])
        box[operators[1 + chosen, t.BLOCK_PART], t.TWICE_J] += operators[1 + chosen, t.BLOCK_SHIFT]
        hazard = -math.log(1 - log.uniforms[jumps, 1])
        log.jump_times[jumps], log.jump_channels[jumps] = now, chosen
        jumps += 1
    work.clock[t.TIME], work.clock[t.HAZARD] = now, hazard
    work.counters[t.OUTPUT], work.counters[t.JUMPS], work.counters[t.LARGEST] = output, jumps, 1
    return t.DONE if output == len(schedule.times) else t.PAUSED
