#include <gnuradio/dopplerbeam/turbo.h>

#include "arrays.h"

namespace gr::dopplerbeam::bindings {
namespace {

// The kernel counts the cells of its arrays in 16 bits.
constexpr size_t kMaxSteps = 65536 / kTurboWindows;

size_t bind_turbo(const py::array& soft, size_t f1, size_t f2, size_t windows, uint32_t crc,
                  size_t passes, py::array data) {
    uint8_t* out = output<uint8_t>(data, "data", {kAny});
    const size_t bits = 8 * data.shape(0);
    const auto* in = input<int16_t>(soft, "soft", {8 * data.shape(0) + 4, 3});
    if (windows == 0 || windows > kTurboWindows || bits % windows || bits / windows > kMaxSteps) {
        throw py::value_error("windows must be 1 to 16 equal parts of at most 4096 bits");
    }
    if (f1 >= bits || f2 >= bits) throw py::value_error("f1 and f2 must be below the block's size");
    py::gil_scoped_release unlocked;
    return turbo_decode(in, {bits, f1, f2, windows, crc}, passes, out);
}

void bind_tail_biting(const py::array& soft, py::array data) {
    uint8_t* out = output<uint8_t>(data, "data", {kAny, kAny});
    const py::ssize_t codewords = data.shape(0), bits = data.shape(1);
    const float* in = input<float>(soft, "soft", {codewords, bits, 3});
    if (bits == 0) throw py::value_error("a codeword must have bits");
    py::gil_scoped_release unlocked;
    tail_biting_decode(in, codewords, bits, out);
}

}  // namespace

PYBIND11_MODULE(turbo, m) {
    m.attr("WINDOWS") = kTurboWindows;
    m.attr("SOFT_LIMIT") = kTurboSoftLimit;
    m.attr("EXTRINSIC_LIMIT") = kTurboExtrinsicLimit;
    m.attr("WRAP_STEPS") = kWrapSteps;
    m.def("turbo", &bind_turbo, py::arg("soft"), py::arg("f1"), py::arg("f2"), py::arg("windows"),
          py::arg("crc"), py::arg("passes"), py::arg("data"));
    m.def("tail_biting", &bind_tail_biting, py::arg("soft"), py::arg("data"));
}

}  // namespace gr::dopplerbeam::bindings
