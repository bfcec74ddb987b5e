#include <gnuradio/dopplerbeam/lone.h>

#include "arrays.h"

namespace gr::dopplerbeam::bindings {
namespace {

using lone::Sample;

constexpr py::ssize_t kSubcarriers = lone::kSubcarriers, kModes = lone::kModes,
                      kOrder = lone::kOrder;
constexpr py::ssize_t kFacts = sizeof(lone::Facts) / sizeof(double);

lone::Table table(const py::array& array, const char* name,
                  std::initializer_list<py::ssize_t> shape) {
    const float* values = input<float>(array, name, shape);
    if (!array.size()) throw py::value_error(std::string(name) + " must not be empty");
    return {values, static_cast<size_t>(array.size())};
}

std::vector<uint8_t> places(const py::array& mask, const char* name) {
    const bool* chosen = input<bool>(mask, name, {kSubcarriers});
    std::vector<uint8_t> found;
    for (uint8_t k = 0; k < kSubcarriers; ++k) {
        if (chosen[k]) found.push_back(k);
    }
    return found;
}

lone::Band make_band(const py::array& used, const py::array& tones, const py::array& empty,
                     const py::array& modes, const py::array& transposed, const py::array& slopes,
                     const py::array& powers, const py::array& misfits, const py::array& penalties,
                     const py::array& roots, float least_snr_db, float snr_step_db,
                     const py::array& steady, const py::array& dynamics, const py::array& spreads,
                     size_t usual_spread) {
    lone::Band band;
    band.used = places(used, "used");
    band.tones = places(tones, "tones");
    band.empty = table(empty, "empty", {kAny, kSubcarriers});
    band.penalties = table(penalties, "penalties", {kAny, kAny});
    const py::ssize_t snrs = penalties.shape(0), widths = penalties.shape(1);
    band.modes = table(modes, "modes", {widths, kModes, kSubcarriers / 2});
    band.transposed = table(transposed, "transposed", {widths, kSubcarriers, kModes});
    band.slopes = table(slopes, "slopes", {widths, kModes, kModes});
    band.powers = table(powers, "powers", {widths, kModes});
    band.misfits = table(misfits, "misfits", {snrs, widths, kSubcarriers, lone::kLags});
    band.roots = table(roots, "roots", {kAny, 2, kSubcarriers});
    band.steady = table(steady, "steady", {kOrder, kOrder});
    band.dynamics = table(dynamics, "dynamics", {2, 2, kOrder, kOrder, lone::kSpreadRow});
    band.spreads = table(spreads, "spreads", {lone::kSpreads + 1});
    if (empty.shape(0) < py::ssize_t{lone::kFewestDimensions} || usual_spread >= lone::kSpreads) {
        throw py::value_error("empty or the ladder of spreads is too short");
    }
    band.dimensions = empty.shape(0), band.centres = roots.shape(0);
    band.snrs = snrs, band.widths = widths;
    band.least_snr_db = least_snr_db, band.snr_step_db = snr_step_db;
    band.usual_spread = usual_spread;
    return band;
}

// A format that keeps its arrays alive.
struct Format {
    Format(const py::array& times, const py::array& known, const py::array& bits)
        : arrays{times, known, bits} {
        const py::ssize_t symbols = times.size();
        view = lone::describe(symbols, input<double>(times, "times", {symbols}),
                              input<Sample>(known, "known", {1, symbols, kSubcarriers}),
                              input<uint8_t>(bits, "bits", {symbols, kSubcarriers}));
    }

    py::array arrays[3];
    lone::Format view;
};

const Sample* frames_of(const lone::Format& format, const py::array& samples) {
    const py::ssize_t symbols = format.symbols;
    const Sample* in = input<Sample>(samples, "samples", {kAny, symbols, kSubcarriers, kAny});
    if (!format.preamble || format.preamble == format.symbols)
        throw py::value_error("a format must have a preamble, and more");
    if (!samples.shape(3)) throw py::value_error("samples must have an antenna");
    return in;
}

// Returns the row, vectors, noises and loss of each frame that has interferers. They are looked for
// where the coherence exceeds `least_coherence`.
py::list bind_whiten(const lone::Band& band, const Format& held, double least_coherence,
                     double margin, size_t rounds, const py::array& samples, py::array whitening,
                     py::array unmixing) {
    const lone::Format& format = held.view;
    const Sample* in = frames_of(format, samples);
    const py::ssize_t frames = samples.shape(0), antennas = samples.shape(3);
    const py::ssize_t size = samples.shape(1) * kSubcarriers * antennas;
    const py::ssize_t count = format.preamble * band.dimensions, square = antennas * antennas;
    Sample* white = output<Sample>(whitening, "whitening", {frames, antennas, antennas});
    Sample* back = output<Sample>(unmixing, "unmixing", {frames, antennas, antennas});
    std::vector<std::pair<py::ssize_t, lone::Interference>> jammed;
    {
        py::gil_scoped_release unlocked;
        std::fill_n(white, frames * square, 0);
        std::fill_n(back, frames * square, 0);
        std::vector<Sample> snapshots(count * antennas);
        std::vector<float> sizes(antennas), floors(antennas);
        for (py::ssize_t f = 0; f < frames; ++f, white += square, back += square) {
            const float coherence = lone::listen(band, format, in + f * size, antennas,
                                                 snapshots.data(), sizes.data(), floors.data());
            for (py::ssize_t a = 0; a < antennas; ++a) {
                back[a * antennas + a] = sizes[a];
                white[a * antennas + a] = sizes[a] > 0 ? 1 / sizes[a] : 0;
            }
            if (!(coherence > least_coherence)) continue;
            auto found = lone::suppress(snapshots.data(), count, antennas, floors.data(), margin,
                                        rounds, white, back);
            if (found.count) jammed.emplace_back(f, std::move(found));
        }
    }
    py::list rows;
    for (const auto& [row, found] : jammed) {
        const py::array_t<std::complex<double>> vectors({antennas, py::ssize_t(found.count)},
                                                        found.vectors.data());
        rows.append(py::make_tuple(row, vectors, py::array_t<double>(antennas, found.noises.data()),
                                   found.loss));
    }
    return rows;
}

void bind_track(const lone::Band& band, const Format& held, const py::array& pairs, double gap,
                float erased, const py::array& samples, const py::array& whitening,
                const py::array& unmixing, const py::array& prior_means,
                const py::array& prior_variances, py::array cells, py::array variances,
                py::array facts, py::array taps) {
    const lone::Format& format = held.view;
    const Sample* in = frames_of(format, samples);
    const py::ssize_t frames = samples.shape(0), symbols = samples.shape(1),
                      antennas = samples.shape(3);
    const py::ssize_t count = format.cells, square = antennas * antennas;
    const int64_t* ends = input<int64_t>(pairs, "pairs", {kAny, 2});
    if (std::any_of(ends, ends + pairs.size(), [=](int64_t a) { return a < 0 || a >= antennas; })) {
        throw py::value_error("pairs must name antennas");
    }
    const lone::Neighbours neighbours{static_cast<size_t>(pairs.shape(0)), ends, gap};
    const Sample* white = input<Sample>(whitening, "whitening", {frames, antennas, antennas});
    const Sample* back = input<Sample>(unmixing, "unmixing", {frames, antennas, antennas});
    const py::ssize_t believed = prior_means.size() ? count : 0, kept = taps.size() ? symbols : 0;
    const Sample* means = input<Sample>(prior_means, "prior_means", {frames, believed});
    const float* doubts = input<float>(prior_variances, "prior_variances", {frames, believed});
    Sample* cells_out = output<Sample>(cells, "cells", {frames, count});
    float* variances_out = output<float>(variances, "variances", {frames, count});
    auto* facts_out =
        reinterpret_cast<lone::Facts*>(output<double>(facts, "facts", {frames, kFacts}));
    Sample* taps_out = output<Sample>(taps, "taps", {frames, kept, antennas, kModes});
    py::gil_scoped_release unlocked;
    for (py::ssize_t f = 0; f < frames; ++f) {
        lone::track(band, format, neighbours,
                    {static_cast<size_t>(antennas), in + f * symbols * kSubcarriers * antennas,
                     white + f * square, back + f * square, believed ? means + f * count : nullptr,
                     doubts + f * believed},
                    {cells_out + f * count, variances_out + f * count, facts_out + f,
                     kept ? taps_out + f * symbols * antennas * kModes : nullptr, erased});
    }
}

}  // namespace

PYBIND11_MODULE(lone, m) {
    m.attr("SUBCARRIERS") = lone::kSubcarriers;
    m.attr("MODES") = lone::kModes;
    m.attr("LAGS") = lone::kLags;
    m.attr("ORDER") = lone::kOrder;
    m.attr("SPREAD_ROW") = lone::kSpreadRow;
    py::class_<lone::Band>(m, "Band").def(
        py::init(&make_band), py::arg("used"), py::arg("tones"), py::arg("empty"), py::arg("modes"),
        py::arg("transposed"), py::arg("slopes"), py::arg("powers"), py::arg("misfits"),
        py::arg("penalties"), py::arg("roots"), py::arg("least_snr_db"), py::arg("snr_step_db"),
        py::arg("steady"), py::arg("dynamics"), py::arg("spreads"), py::arg("usual_spread"));
    py::class_<Format>(m, "Format")
        .def(py::init<const py::array&, const py::array&, const py::array&>(), py::arg("times"),
             py::arg("known"), py::arg("bits"))
        .def_property_readonly("preamble",
                               [](const Format& format) { return format.view.preamble; })
        .def_property_readonly("used", [](const Format& format) { return format.view.used; })
        .def_property_readonly("tones", [](const Format& format) { return format.view.tones; });
    m.def("whiten", &bind_whiten, py::arg("band"), py::arg("format"), py::arg("least_coherence"),
          py::arg("margin"), py::arg("rounds"), py::arg("samples"), py::arg("whitening"),
          py::arg("unmixing"));
    m.def("track", &bind_track, py::arg("band"), py::arg("format"), py::arg("pairs"),
          py::arg("gap"), py::arg("erased"), py::arg("samples"), py::arg("whitening"),
          py::arg("unmixing"), py::arg("prior_means"), py::arg("prior_variances"), py::arg("cells"),
          py::arg("variances"), py::arg("facts"), py::arg("taps"));
}

}  // namespace gr::dopplerbeam::bindings
