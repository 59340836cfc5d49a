"""The loop of one measured trajectory.

A step holds each current constant, and solves the linear equation. To simulate, the current's integral is
the noise plus the expected current: first as it is at the step's start, and then corrected to the mean of
its values at both ends. To filter, it is read from the record.

The step's length is chosen by trials that never see the noise to come, so they cannot bias it. A trial takes
a step with noise of the usual size, whole and in two halves. Their difference is the error, and it is
compared with how far that noise moves the state.
"""

import math

from gendicke.engine.homodyne import tables as t
from gendicke.engine.homodyne.flow import apply_diagonals, apply_matrices, integrate, piece_at
from gendicke.engine.homodyne.vectors import combine, overlap, read, trim
from gendicke.engine.trajectories.bare import bare, larger, smaller
from gendicke.engine.trajectories.jit import inner, kernel

_MOST_UNTRIED = 32  # a trial costs four steps
_MOST_GROWTH, _MOST_SHRINKAGE = 3.0, 0.1
_SAFETY = 0.9
_STEADY = 1.3  # trials grow rarer while successive lengths agree within this factor
_SUDDEN = 8.0  # a correction this many times its usual size calls for a trial
_MEMORY = 0.7  # of the noise's strength, so that passing through an eigenstate does not force tiny steps
_UNRESOLVED = 1e-6  # a distance that is found from an overlap is rounding below this
_SHARE_OF_RUN = 0.1  # where the noise does nothing, errors may sum to this share of the tolerance
_NOTICEABLE = 0.1  # with given steps, an error counts for no more than its share of this distance
_STAGGER = 0.2  # between the channels' trial noises, which shows whether they commute


@inner()
def _step(system: t.System, work: t.Work, state: int, start: float, end: float) -> bool:
    """`channels[NOISE]` holds the noise, or for a filter the current. The other rows are filled in."""
    _, diagonals, readings, weights, settings = system
    channels, x, window = work.channels, work.vectors[state], work.windows[state]
    split = diagonals.rates.shape[1] > 0
    integrate(weights, start, end, work.powers, work.integrals)
    for stage in range(2):
        for channel in range(channels.shape[1]):
            signal = 0.0
            for term in range(len(work.scales)):
                if weights.channels[term] == channel:
                    signal += work.integrals[term] * read(readings, 1 + term, x, settings, window).real
            if stage:
                channels[t.CHANGE, channel] = (signal - channels[t.SIGNAL, channel]) / 2
                signal -= channels[t.CHANGE, channel]
            channels[t.SIGNAL, channel] = signal
            channels[t.CURRENT, channel] = channels[t.NOISE, channel] + (
                0.0 if settings.filtering else signal
            )
        if stage and settings.filtering:
            break
        for term in range(len(work.scales)):
            channel = weights.channels[term]
            amount = channels[t.CHANGE if stage else t.CURRENT, channel] if channel >= 0 else 0.0
            work.scales[term] = amount / (end - start) if channel >= 0 or stage else 1.0
        # The diagonal terms act at the step's middle, where they err least.
        middle = (start + end) / 2 if split and not stage else end
        for half in range(2):
            left, right = (middle, end) if half else (start, middle)
            if not apply_matrices(system, work, state, left, right, t.LONGEST_SERIES + stage):
                return False
            if split and not half:
                apply_diagonals(diagonals, settings, work, state)
        trace = read(readings, 0, x, settings, window).real
        if not 0 < trace < math.inf:
            return False
        work.clock[t.LOG_TRACE] += math.log(trace)
        scale = 1 / (math.sqrt(trace) if settings.is_ket else trace)
        combine(work.vectors, settings.plane, window[0], window[1], state, scale, t.TOTAL, 0.0)
        trim(x, settings.plane, window, settings.negligible)
    return True


@inner()
def _try(system: t.System, work: t.Work, start: float, end: float, log: t.Log) -> tuple[float, float]:
    """The error of a step, and how far its noise moves the state. Both are distances between unit vectors."""
    settings, vectors, windows, channels = system.settings, work.vectors, work.windows, work.channels
    middle, root, interval = (start + end) / 2, math.sqrt(end - start), work.counters[t.OUTPUT] - 1
    log_trace, error, distance = work.clock[t.LOG_TRACE], 0.0, 0.0
    for attempt in range(4):  # the whole step, its two halves, and the whole step with the opposite noise
        state = t.HALF_STEPS if attempt else t.WHOLE_STEP
        low, high = (
            smaller(windows[state, 0], windows[t.STATE, 0]),
            larger(windows[state, 1], windows[t.STATE, 1]),
        )
        if attempt != 2:
            combine(vectors, settings.plane, low, high, state, 0.0, t.STATE, 1.0)
            windows[state, 0], windows[state, 1] = windows[t.STATE, 0], windows[t.STATE, 1]
        left, right = middle if attempt == 2 else start, middle if attempt == 1 else end
        for channel in range(channels.shape[1]):
            # Unequal sizes keep two channels from cancelling.
            size, angle = (
                root * (1 - 0.3 * (channel % 3)) * (-1 if attempt == 3 else 1),
                _STAGGER * (channel % 4),
            )
            noise = size * ((attempt != 2) * (1 - angle) + (attempt != 1) * angle)
            if settings.filtering:
                span = log.times[interval + 1] - log.times[interval]
                noise += log.currents[channel, interval] * (right - left) / span
            channels[t.NOISE, channel] = noise
        if not _step(system, work, state, left, right):
            error = math.inf
            break
        for channel in range(channels.shape[1] if attempt < 3 else 0):
            current = channels[t.CURRENT, channel]
            channels[t.MISFIT, channel] = channels[t.MISFIT, channel] - current if attempt else current
        if attempt >= 2:
            low = smaller(windows[t.WHOLE_STEP, 0], windows[state, 0])
            high = larger(windows[t.WHOLE_STEP, 1], windows[state, 1])
            across = overlap(vectors, settings, low, high, t.WHOLE_STEP, state)
            squares = 1.0
            for own in range(t.WHOLE_STEP, t.HALF_STEPS + 1):
                squares *= overlap(vectors, settings, low, high, own, own).real
            error = distance
            distance = math.sqrt(
                larger(1 - (across.real * across.real + across.imag * across.imag) / squares, 0.0)
            )
    work.clock[t.LOG_TRACE] = log_trace
    return error, distance / 2


@inner()
def _judge(settings: t.Settings, work: t.Work, step: float, run: float, error: float, move: float) -> bool:
    """Set the length of the next steps from a trial, and say whether the step that was tried will do."""
    clock, counters, root = work.clock, work.counters, math.sqrt(step)
    strength = larger(move / root, _MEMORY * clock[t.STRENGTH])
    relative = larger(error - _UNRESOLVED, 0.0) / (strength * root + _SHARE_OF_RUN * step / run)
    for channel in range(work.channels.shape[1]):  # the current's own error, against its noise
        relative = larger(relative, abs(work.channels[t.MISFIT, channel]) / root)
    room = _SAFETY * settings.step_tolerance / (relative + 1e-300)
    before = clock[t.LONGEST_STEP]
    if settings.fixed_step:
        clock[t.ERROR] = larger(clock[t.ERROR], smaller(relative, error / _NOTICEABLE))
    elif not room > 0.5:
        clock[t.LONGEST_STEP], counters[t.TRIAL_GAP] = (
            step * (room if room > _MOST_SHRINKAGE else _MOST_SHRINKAGE),
            0,
        )
        return False
    else:  # a step that was cut short by a time in tlist need not shorten the next
        clock[t.LONGEST_STEP] = smaller(step * room, larger(step * _MOST_GROWTH, smaller(before, run)))
    steady = before / _STEADY <= clock[t.LONGEST_STEP] <= before * _STEADY or settings.fixed_step > 0
    counters[t.TRIAL_GAP] = (
        smaller(2 * counters[t.TRIAL_GAP], _MOST_UNTRIED) if steady else counters[t.TRIAL_GAP] // 2
    )
    counters[t.UNTRIED] = counters[t.TRIAL_GAP] = larger(counters[t.TRIAL_GAP], 1)
    clock[t.STRENGTH] = strength
    return True


@kernel
def advance(system: t.System, work: t.Work, log: t.Log, until: float, outputs: int) -> int:
    """Continue the trajectory in `work` to the time `until`, and record it at the first `outputs` times."""
    system, work, log = bare((system, work, log))
    settings, clock, counters, channels = system.settings, work.clock, work.counters, work.channels
    times, edges, x, window = log.times, system.weights.edges, work.vectors[t.STATE], work.windows[t.STATE]
    first_edge = 1 + len(work.scales)
    while not work.cancelled[0]:
        now, output = clock[t.TIME], counters[t.OUTPUT]
        due = output < outputs and times[output] <= now
        for row in range(len(work.peaks) + len(log.values) * due):
            value = read(system.readings, first_edge + row, x, settings, window)
            if row < len(work.peaks):
                work.peaks[row] = larger(work.peaks[row], value.real)
            else:
                log.values[row - len(work.peaks), output] = value
        if due:
            log.log_traces[output] = clock[t.LOG_TRACE]
            counters[t.OUTPUT] = output = output + 1
        if now >= until:
            return t.DONE
        if counters[t.DRAWN] == len(log.normals):
            return t.PAUSED

        stop, edge = smaller(times[output], until), edges[piece_at(edges, now) + 1]
        if not settings.fixed_step and now < edge < stop:  # so that no pulse is stepped over
            stop = edge
        count = -(-(1 - 1e-9) * (stop - now) / (settings.fixed_step or clock[t.LONGEST_STEP]) // 1)
        end = stop if count <= 1 else now + (stop - now) / count
        if end <= now:
            return t.FAILED
        if counters[t.UNTRIED] <= 0 and now < (now + end) / 2 < end:
            error, move = _try(system, work, now, end, log)
            if not _judge(settings, work, end - now, times[len(times) - 1] - times[0], error, move):
                continue

        root, interval = math.sqrt(end - now), output - 1
        share = (end - now) / (times[output] - times[interval])
        for channel in range(channels.shape[1]):
            drawn = root * log.normals[counters[t.DRAWN], channel]
            channels[t.NOISE, channel] = (
                share * log.currents[channel, interval] if settings.filtering else drawn
            )
        if not _step(system, work, t.STATE, now, end):
            return t.FAILED
        change = 0.0
        for channel in range(channels.shape[1]):
            log.noise[channel, interval] += channels[t.CURRENT, channel] - channels[t.SIGNAL, channel]
            log.currents[channel, interval] += 0.0 if settings.filtering else channels[t.CURRENT, channel]
            change += abs(channels[t.CHANGE, channel]) / root
        sudden = change > larger(_SUDDEN * clock[t.USUAL_CHANGE], settings.step_tolerance)
        clock[t.USUAL_CHANGE] = larger(change, _MEMORY * clock[t.USUAL_CHANGE])
        counters[t.UNTRIED] = 0 if sudden or end == edge else counters[t.UNTRIED] - 1
        counters[t.LARGEST] = larger(counters[t.LARGEST], window[1] - window[0])
        counters[t.DRAWN] += 1
        counters[t.STEPS] += 1
        clock[t.TIME] = end
    return t.FAILED
