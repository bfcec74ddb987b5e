#include <gnuradio/dopplerbeam/soft_bits.h>
#include <gnuradio/dopplerbeam/viterbi.h>

#include "arrays.h"

namespace gr::dopplerbeam::bindings {
namespace {

constexpr size_t kMaxBits = 8;

void bind_soft_bits(const py::array& cells, const py::array& variances, size_t bits, float step,
                    py::array ratios) {
    if (bits == 0 || bits > kMaxBits || (bits > 1 && bits % 2)) {
        throw py::value_error("bits must be 1, 2, 4, 6 or 8");
    }
    const auto* in = input<std::complex<float>>(cells, "cells", {kAny, kAny});
    const py::ssize_t frames = cells.shape(0), count = cells.shape(1);
    const float* powers = input<float>(variances, "variances", {frames, count});
    float* out = output<float>(ratios, "ratios", {frames, static_cast<py::ssize_t>(bits), count});
    const size_t axes = bits == 1 ? 1 : 2;
    py::gil_scoped_release unlocked;
    soft_bits(in, powers, frames, count, {axes, bits / axes, step}, out);
}

void bind_viterbi(const py::array& soft, py::array data) {
    uint8_t* out = output<uint8_t>(data, "data", {kAny, kAny});
    const py::ssize_t codewords = data.shape(0), bits = data.shape(1);
    const py::ssize_t steps = bits + static_cast<py::ssize_t>(kTailBits);
    const float* in = input<float>(soft, "soft", {codewords, 2 * steps});
    py::gil_scoped_release unlocked;
    viterbi(in, codewords, bits, out);
}

}  // namespace

PYBIND11_MODULE(packets, m) {
    m.def("soft_bits", &bind_soft_bits, py::arg("cells"), py::arg("variances"), py::arg("bits"),
          py::arg("step"), py::arg("ratios"));
    m.def("viterbi", &bind_viterbi, py::arg("soft"), py::arg("data"));
}

}  // namespace gr::dopplerbeam::bindings
