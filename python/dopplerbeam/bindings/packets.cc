#include <gnuradio/dopplerbeam/soft_bits.h>
#include <gnuradio/dopplerbeam/viterbi.h>

#include <algorithm>

#include "arrays.h"

namespace gr::dopplerbeam::bindings {
namespace {

constexpr size_t kMaxBits = 8;

Modulation modulation_of(size_t bits, float step) {
    if (bits == 0 || bits > kMaxBits || (bits > 1 && bits % 2)) {
        throw py::value_error("bits must be 1, 2, 4, 6 or 8");
    }
    const size_t axes = bits == 1 ? 1 : 2;
    return {axes, bits / axes, step};
}

void bind_soft_bits(const py::array& cells, const py::array& variances, size_t bits, float step,
                    py::array ratios) {
    const Modulation modulation = modulation_of(bits, step);
    const auto* in = input<std::complex<float>>(cells, "cells", {kAny, kAny});
    const py::ssize_t frames = cells.shape(0), count = cells.shape(1);
    const float* powers = input<float>(variances, "variances", {frames, count});
    float* out = output<float>(ratios, "ratios", {frames, static_cast<py::ssize_t>(bits), count});
    py::gil_scoped_release unlocked;
    soft_bits(in, powers, frames, count, modulation, out);
}

void bind_viterbi(const py::array& soft, py::array data) {
    uint8_t* out = output<uint8_t>(data, "data", {kAny, kAny});
    const py::ssize_t codewords = data.shape(0), bits = data.shape(1);
    const py::ssize_t steps = bits + static_cast<py::ssize_t>(kTailBits);
    const float* in = input<float>(soft, "soft", {codewords, 2 * steps});
    py::gil_scoped_release unlocked;
    viterbi(in, codewords, bits, out);
}

void bind_decode_symbols(size_t bits, float step, const py::array& sources, const py::array& cells,
                         const py::array& variances, py::array data) {
    const auto* in = input<std::complex<float>>(cells, "cells", {kAny, kAny, kAny});
    const py::ssize_t codewords = cells.shape(0), symbols = cells.shape(1), count = cells.shape(2);
    const float* powers = input<float>(variances, "variances", {codewords, symbols, count});
    uint8_t* out = output<uint8_t>(data, "data", {codewords, kAny});
    const uint16_t* places = input<uint16_t>(sources, "sources", {kAny});
    const size_t outputs = sources.size(), length = data.shape(1);
    if (2 * (length + kTailBits) > symbols * outputs ||
        *std::max_element(places, places + outputs) > bits * count) {
        throw py::value_error("the codeword must lie within the cells");
    }
    const Interleaving layout{modulation_of(bits, step), static_cast<size_t>(count), outputs,
                              places};
    py::gil_scoped_release unlocked;
    for (py::ssize_t word = 0; word < codewords; ++word) {
        const size_t first = word * symbols * count;
        decode_symbols(in + first, powers + first, layout, length, out + word * length);
    }
}

}  // namespace

PYBIND11_MODULE(packets, m) {
    m.def("soft_bits", &bind_soft_bits, py::arg("cells"), py::arg("variances"), py::arg("bits"),
          py::arg("step"), py::arg("ratios"));
    m.def("viterbi", &bind_viterbi, py::arg("soft"), py::arg("data"));
    m.def("decode_symbols", &bind_decode_symbols, py::arg("bits"), py::arg("step"),
          py::arg("sources"), py::arg("cells"), py::arg("variances"), py::arg("data"));
}

}  // namespace gr::dopplerbeam::bindings
