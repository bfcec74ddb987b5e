#include <gnuradio/dopplerbeam/sync.h>

#include <algorithm>
#include <cmath>

#include "arrays.h"

namespace {

using namespace gr::dopplerbeam::bindings;
using namespace gr::dopplerbeam::sync;
using namespace pybind11::literals;

void check(bool condition, const char* message) {
    if (!condition) throw py::value_error(message);
}

const Sample* stream(const py::array& samples, size_t antennas, size_t at_least) {
    const Sample* data =
        input<Sample>(samples, "samples", {kAny, static_cast<py::ssize_t>(antennas)});
    check(static_cast<size_t>(samples.shape(0)) >= at_least, "too few samples");
    return data;
}

Pilot make_pilot(const py::array& weights, int taps, int reach, int period, float max_offset,
                 size_t antennas, size_t few, size_t many, int64_t frame) {
    const Sample* data = input<Sample>(weights, "weights", {kAny});
    const int length = static_cast<int>(weights.size());
    check(taps > 0 && reach >= 0 && taps < period && 2 * reach + taps <= period && period <= length,
          "taps and reach must fit in the period, and that in the weights");
    check(0 < few && few <= many && many <= antennas, "few, many and antennas must be in order");
    check(frame >= length && max_offset >= 0, "frame or max_offset is too small");
    std::vector<int> carriers;
    for (int i = 0; i < length; ++i) {
        const int k = (i + (length + 1) / 2) % length;
        if (data[k] != Sample()) carriers.push_back(k);
    }
    check(!carriers.empty(), "weights are all zero");
    return {{data, data + length},
            carriers,
            taps,
            reach,
            period,
            max_offset,
            antennas,
            few,
            many,
            frame};
}

py::tuple measure_looks(const Pilot& pilot, const py::array& samples, const py::array& starts,
                        const py::array& frequencies) {
    const Sample* data = stream(samples, pilot.antennas, pilot.weights.size());
    const int64_t* start = input<int64_t>(starts, "starts", {kAny});
    const py::ssize_t count = starts.size(), last = samples.shape(0) - pilot.weights.size();
    const float* frequency = input<float>(frequencies, "frequencies", {count});
    std::vector<Look> looks;
    for (py::ssize_t i = 0; i < count; ++i) {
        check(0 <= start[i] && start[i] <= last, "a window lies outside the samples");
        looks.push_back({data + start[i] * pilot.antennas, frequency[i]});
    }
    py::array_t<float> scores(count), trials(count), profiles({count, py::ssize_t{pilot.period}});
    float *out = scores.mutable_data(), *trial = trials.mutable_data(),
          *profile = profiles.mutable_data();
    {
        py::gil_scoped_release unlocked;
        measure(pilot, looks.data(), count, pilot.few, profile, trial);
        for (py::ssize_t i = 0; i < count; ++i)
            out[i] = score(pilot, profile + i * pilot.period, trial[i]);
    }
    return py::make_tuple(scores, profiles, trials);
}

Sighting survey_window(const Pilot& pilot, const py::array& samples, float frequency,
                       bool thorough) {
    const Sample* data = stream(samples, pilot.antennas, pilot.weights.size());
    check(std::isfinite(frequency), "frequency must be finite");
    py::gil_scoped_release unlocked;
    return survey(pilot, data, frequency, thorough ? pilot.many : pilot.few);
}

Scanner make_scanner(const py::array& filters, size_t cell, size_t cells, size_t taps,
                     size_t antennas, size_t used) {
    const Sample* data = input<Sample>(filters, "filters", {kAny, kFrequencies});
    const size_t block = filters.shape(0);
    check(cell > 0 && cells > 0 && taps > 0 && cell * cells + taps <= block + 1,
          "cells and taps must fit in a block");
    check(0 < used && used <= antennas, "used must be from 1 to antennas");
    return {{data, data + filters.size()}, block, cell, cells, taps, antennas, used};
}

py::tuple scan_blocks(const Scanner& scanner, const py::array& samples, size_t blocks) {
    check(blocks > 0 && blocks <= static_cast<size_t>(samples.size()), "blocks is out of range");
    const Sample* data = stream(samples, scanner.antennas,
                                (blocks - 1) * scanner.cell * scanner.cells + scanner.block);
    py::array_t<int64_t> starts(blocks * scanner.cells);
    py::array_t<int32_t> filters(blocks * scanner.cells);
    int64_t* start = starts.mutable_data();
    int32_t* filter = filters.mutable_data();
    {
        py::gil_scoped_release unlocked;
        scan(scanner, data, blocks, start, filter);
    }
    return py::make_tuple(starts, filters);
}

Track track_after(Track track, const Pilot& pilot, const Sighting& sighting, int64_t position) {
    check(sighting.profile.size() == static_cast<size_t>(pilot.period) && track.suits(pilot),
          "the sighting or the track is of another pilot");
    track.acquire(pilot, sighting, position);
    return track;
}

py::tuple follow(Track& track, const Pilot& pilot, const py::array& samples, float threshold) {
    const Sample* data = stream(samples, pilot.antennas, 0);
    check(track.suits(pilot), "the track is of another pilot");
    const int64_t available = samples.shape(0);
    std::vector<Found> found{track.latest()};
    bool locked;
    {
        py::gil_scoped_release unlocked;
        locked = track.follow(pilot, data, available, threshold, found);
    }
    return py::make_tuple(py::array_t<Found>(found.size(), found.data()), locked);
}

void rotate_frames(const py::array& frames, const py::array& turns, py::array out) {
    const Sample* in = input<Sample>(frames, "frames", {kAny, kAny, kAny});
    const py::ssize_t count = frames.shape(0), samples = frames.shape(1),
                      antennas = frames.shape(2);
    const double* turn = input<double>(turns, "turns", {count});
    Sample* to = output<Sample>(out, "out", {count, samples, antennas});
    py::gil_scoped_release unlocked;
    for (py::ssize_t i = 0, size = samples * antennas; i < count; ++i) {
        rotate(in + i * size, samples, antennas, turn[i], to + i * size);
    }
}

}  // namespace

PYBIND11_MODULE(sync, m) {
    PYBIND11_NUMPY_DTYPE(Found, start, sample, offset);
    m.attr("FOUND") = py::dtype::of<Found>();
    m.attr("FREQUENCIES") = kFrequencies;
    m.def("rotate", &rotate_frames, "frames"_a, "turns"_a, "out"_a);

    py::class_<Sighting>(m, "Sighting")
        .def_readonly("score", &Sighting::score)
        .def_readonly("strength", &Sighting::strength)
        .def_readonly("shift", &Sighting::shift)
        .def_readonly("frequency", &Sighting::frequency)
        .def_readonly("look_frequency", &Sighting::look_frequency);

    py::class_<Pilot>(m, "Pilot")
        .def(py::init(&make_pilot), "weights"_a, py::kw_only(), "taps"_a, "reach"_a, "period"_a,
             "max_offset"_a, "antennas"_a, "few"_a, "many"_a, "frame"_a)
        .def("measure", &measure_looks, "samples"_a, "starts"_a, "frequencies"_a)
        .def("survey", &survey_window, "samples"_a, "frequency"_a, "thorough"_a);

    py::class_<Scanner>(m, "Scanner")
        .def(py::init(&make_scanner), "filters"_a, py::kw_only(), "cell"_a, "cells"_a, "taps"_a,
             "antennas"_a, "used"_a)
        .def("scan", &scan_blocks, "samples"_a, "blocks"_a);

    py::class_<Track>(m, "Track")
        .def(py::init<>())
        .def("after", &track_after, "pilot"_a, "sighting"_a, "position"_a)
        .def("follow", &follow, "pilot"_a, "samples"_a, "threshold"_a)
        .def("next", &Track::next, "pilot"_a)
        .def_property_readonly("start", [](const Track& track) { return track.latest().start; })
        .def_property_readonly("sample", [](const Track& track) { return track.latest().sample; })
        .def_property_readonly("offset", [](const Track& track) { return track.latest().offset; })
        .def_property_readonly("look_frequency", &Track::look_frequency)
        .def_property_readonly("slipped", &Track::slipped);
}
