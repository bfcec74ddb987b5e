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

Group make_group(const py::array& weights, const py::array& windows) {
    const int64_t* window = input<int64_t>(windows, "windows", {kAny});
    const Sample* data = input<Sample>(weights, "weights", {kAny, windows.size(), kAny});
    check(weights.size() > 0 && std::is_sorted(window, window + windows.size()),
          "weights must not be empty, and windows must be in order");
    Group group{{window, window + windows.size()}, {data, data + weights.size()}, {}};
    const int length = static_cast<int>(weights.shape(2));
    for (int i = 0; i < length; ++i) {
        const int k = (i + (length + 1) / 2) % length;
        bool known = false;
        for (py::ssize_t s = 0; s < windows.size(); ++s) known |= data[s * length + k] != Sample();
        if (known) group.carriers.push_back(k);
    }
    check(!group.carriers.empty(), "weights are all zero");
    return group;
}

Correlator make_correlator(const py::list& groups, size_t subcarriers, int64_t cycle,
                           const py::array& prefixes, bool steered, int taps, int reach, int period,
                           int sparsity, float max_offset, float pull_in, bool aliased,
                           size_t antennas, size_t few, size_t many, int64_t frame) {
    const int64_t length = subcarriers;
    check(taps > 0 && reach >= 0 && taps < period && 2 * reach + taps <= period && period <= length,
          "taps and reach must fit in the period, and that in the subcarriers");
    check(0 < few && few <= many && many <= antennas, "few, many and antennas must be in order");
    check(!groups.empty() && sparsity > 0 && max_offset >= 0 && pull_in >= 0,
          "groups, sparsity, max_offset or pull_in is too small");
    const int64_t* places = input<int64_t>(prefixes, "prefixes", {kAny});
    Correlator correlator{{},       subcarriers, cycle,   {places, places + prefixes.size()},
                          steered,  taps,        reach,   period,
                          sparsity, max_offset,  pull_in, aliased,
                          antennas, few,         many,    frame,
                          0};
    const auto reads = [&](int64_t first, int64_t count) {
        check(0 <= first && first <= frame - count, "a symbol lies outside the frame");
        correlator.span = std::max(correlator.span, first + count);
    };
    for (const py::handle entry : groups) {
        const auto [weights, windows] = entry.cast<std::pair<py::array, py::array>>();
        const Group& group = correlator.groups.emplace_back(make_group(weights, windows));
        check(weights.shape(0) == cycle && weights.shape(2) == length,
              "weights must be (cycle, symbols, subcarriers)");
        check(steered || group.windows.size() == 1, "groups of several symbols must be steered");
        for (int64_t window : group.windows) reads(window, length);
    }
    for (int64_t place : correlator.prefixes) reads(place, length + 1);
    return correlator;
}

Correlation make_correlation(const Correlator& correlator, const Sample* start, float frequency,
                             int64_t index) {
    check(std::isfinite(frequency), "frequency must be finite");
    check(0 <= index && index < correlator.cycle, "index lies outside the cycle");
    return {start, frequency, index};
}

py::tuple measure_at(const Correlator& correlator, const py::array& samples,
                     const py::array& starts, const py::array& frequencies, int64_t index) {
    const Sample* data = stream(samples, correlator.antennas, correlator.span);
    const int64_t* start = input<int64_t>(starts, "starts", {kAny});
    const py::ssize_t count = starts.size(), last = samples.shape(0) - correlator.span;
    const float* frequency = input<float>(frequencies, "frequencies", {count});
    std::vector<Correlation> correlations;
    for (py::ssize_t i = 0; i < count; ++i) {
        check(0 <= start[i] && start[i] <= last, "a frame lies outside the samples");
        correlations.push_back(make_correlation(correlator, data + start[i] * correlator.antennas,
                                                frequency[i], index));
    }
    py::array_t<float> scores(count), trials(count),
        profiles({count, py::ssize_t{correlator.period}});
    float *out = scores.mutable_data(), *trial = trials.mutable_data(),
          *profile = profiles.mutable_data();
    {
        py::gil_scoped_release unlocked;
        measure(correlator, correlations.data(), count, correlator.few, profile, trial);
        for (py::ssize_t i = 0; i < count; ++i)
            out[i] = score(correlator, profile + i * correlator.period, trial[i]);
    }
    return py::make_tuple(scores, profiles, trials);
}

Detection survey_frame(const Correlator& correlator, const py::array& samples, float frequency,
                       int64_t index, bool thorough) {
    const Sample* data = stream(samples, correlator.antennas, correlator.span);
    const Correlation given = make_correlation(correlator, data, frequency, index);
    py::gil_scoped_release unlocked;
    return survey(correlator, given, thorough ? correlator.many : correlator.few);
}

py::tuple beams_at(const Correlator& correlator, const py::array& samples) {
    const Sample* data = stream(samples, correlator.antennas, correlator.span);
    const std::vector<Beam> beams = find_beams(correlator, data, correlator.few);
    py::array_t<Sample> weights({beams.size(), correlator.antennas});
    py::array_t<float> frequencies(beams.size());
    std::fill_n(weights.mutable_data(), weights.size(), Sample());
    for (size_t b = 0, width = clusters_for(correlator, correlator.few).width; b < beams.size();
         ++b) {
        std::copy_n(beams[b].weights.begin(), width, weights.mutable_data(b, beams[b].first));
        frequencies.mutable_at(b) = beams[b].frequency;
    }
    return py::make_tuple(weights, frequencies);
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

Track track_after(Track track, const Correlator& correlator, const Detection& detection,
                  int64_t position) {
    check(detection.profile.size() == static_cast<size_t>(correlator.period) &&
              track.suits(correlator),
          "the detection or the track is of another correlator");
    track.acquire(correlator, detection, position);
    return track;
}

py::tuple follow(Track& track, const Correlator& correlator, const py::array& samples,
                 float threshold) {
    const Sample* data = stream(samples, correlator.antennas, 0);
    check(track.suits(correlator), "the track is of another correlator");
    const int64_t available = samples.shape(0);
    std::vector<Found> found{track.latest()};
    bool locked;
    {
        py::gil_scoped_release unlocked;
        locked = track.follow(correlator, data, available, threshold, found);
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
    PYBIND11_NUMPY_DTYPE(Found, start, sample, offset, tuning);
    m.attr("FOUND") = py::dtype::of<Found>();
    m.attr("FREQUENCIES") = kFrequencies;
    m.attr("CLUSTER") = kCluster;
    m.def("rotate", &rotate_frames, "frames"_a, "turns"_a, "out"_a);

    py::class_<Detection>(m, "Detection")
        .def_readonly("score", &Detection::score)
        .def_readonly("strength", &Detection::strength)
        .def_readonly("shift", &Detection::shift)
        .def_readonly("frequency", &Detection::frequency)
        .def_readonly("tuning", &Detection::tuning)
        .def_readonly("index", &Detection::index)
        .def_property_readonly("profile", [](const Detection& detection) {
            return py::array_t<float>(detection.profile.size(), detection.profile.data());
        });

    py::class_<Correlator>(m, "Correlator")
        .def(py::init(&make_correlator), "groups"_a, py::kw_only(), "subcarriers"_a, "cycle"_a,
             "prefixes"_a, "steered"_a, "taps"_a, "reach"_a, "period"_a, "sparsity"_a,
             "max_offset"_a, "pull_in"_a, "aliased"_a, "antennas"_a, "few"_a, "many"_a, "frame"_a)
        .def_readonly("span", &Correlator::span)
        .def("beams", &beams_at, "samples"_a)
        .def("measure", &measure_at, "samples"_a, "starts"_a, "frequencies"_a, "index"_a)
        .def("survey", &survey_frame, "samples"_a, "frequency"_a, "index"_a, "thorough"_a);

    py::class_<Scanner>(m, "Scanner")
        .def(py::init(&make_scanner), "filters"_a, py::kw_only(), "cell"_a, "cells"_a, "taps"_a,
             "antennas"_a, "used"_a)
        .def("scan", &scan_blocks, "samples"_a, "blocks"_a);

    py::class_<Track>(m, "Track")
        .def(py::init<>())
        .def("after", &track_after, "correlator"_a, "detection"_a, "position"_a)
        .def("follow", &follow, "correlator"_a, "samples"_a, "threshold"_a)
        .def("next", &Track::next, "correlator"_a)
        .def_property_readonly("start", [](const Track& track) { return track.latest().start; })
        .def_property_readonly("sample", [](const Track& track) { return track.latest().sample; })
        .def_property_readonly("offset", [](const Track& track) { return track.latest().offset; })
        .def_property_readonly("index", &Track::index)
        .def_property_readonly("tuning", &Track::tuning)
        .def_property_readonly("slipped", &Track::slipped);
}
