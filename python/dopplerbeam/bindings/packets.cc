#include <gnuradio/dopplerbeam/viterbi.h>

#include "arrays.h"

namespace gr::dopplerbeam::bindings {
namespace {

void bind_viterbi(const py::array& soft, py::array data) {
    uint8_t* out = output<uint8_t>(data, "data", {kAny, kAny});
    const py::ssize_t codewords = data.shape(0), bytes = data.shape(1);
    const py::ssize_t steps = 8 * bytes + static_cast<py::ssize_t>(kTailBits);
    const float* in = input<float>(soft, "soft", {codewords, 2 * steps});
    py::gil_scoped_release unlocked;
    viterbi(in, codewords, bytes, out);
}

}  // namespace

PYBIND11_MODULE(packets, m) { m.def("viterbi", &bind_viterbi, py::arg("soft"), py::arg("data")); }

}  // namespace gr::dopplerbeam::bindings
