#include <gnuradio/dopplerbeam/turbo.h>

#include <algorithm>
#include <vector>

#include "arrays.h"

namespace gr::dopplerbeam::bindings {
namespace {

size_t bind_turbo(const py::array& soft, size_t f1, size_t f2, size_t windows, uint32_t crc,
                  size_t passes, py::array data) {
    uint8_t* out = output<uint8_t>(data, "data", {kAny});
    const size_t bits = 8 * data.shape(0);
    const auto* in = input<int16_t>(soft, "soft", {8 * data.shape(0) + 4, 3});
    if (windows == 0 || windows > kTurboWindows || bits % windows ||
        bits / windows > kTurboMaxSteps) {
        throw py::value_error("windows must be 1 to 16 equal parts of at most 4095 bits");
    }
    if (f1 >= bits || f2 >= bits) throw py::value_error("f1 and f2 must be below the block's size");
    py::gil_scoped_release unlocked;
    return turbo_decode(in, {bits, f1, f2, windows, crc}, passes, out);
}

py::array bind_encode(const py::array& bits, size_t f1, size_t f2) {
    const uint8_t* in = input<uint8_t>(bits, "bits", {kAny});
    const size_t count = bits.size();
    if (f1 >= count || f2 >= count)
        throw py::value_error("f1 and f2 must be below the block's size");
    py::array_t<uint8_t> codeword({count + 4, size_t{3}});
    uint8_t* out = codeword.mutable_data();
    {
        py::gil_scoped_release unlocked;
        turbo_encode(in, count, f1, f2, out);
    }
    return codeword;
}

py::array bind_quantise(const py::array& soft) {
    const auto values = py::array_t<float, py::array::c_style>::ensure(soft);
    if (!values.is(soft)) throw py::type_error("soft must be contiguous, with dtype float32");
    const float* in = values.data();
    py::array_t<int16_t> quantised(
        std::vector<py::ssize_t>(soft.shape(), soft.shape() + soft.ndim()));
    int16_t* out = quantised.mutable_data();
    const size_t count = soft.size();
    {
        py::gil_scoped_release unlocked;
        turbo_quantise(in, count, out);
    }
    return quantised;
}

uint32_t bind_crc24(const py::bytes& data, uint32_t generator) {
    const std::string_view bytes(data);
    return crc24(reinterpret_cast<const uint8_t*>(bytes.data()), bytes.size(), generator);
}

py::tuple bind_tail_biting(const py::array& soft, const py::array& runs, const py::array& order,
                           uint16_t mask) {
    const float* in = input<float>(soft, "soft", {kAny});
    const int32_t* ends = input<int32_t>(runs, "runs", {kAny, 2});
    const int32_t* places = input<int32_t>(order, "order", {kAny});
    const py::ssize_t count = order.size(), candidates = runs.shape(0), values = soft.size();
    if (count % 3 || count / 3 <= 16 || count / 3 > 80) {
        throw py::value_error(
            "a codeword must have 17 to 80 bits, and order three places for each");
    }
    if (std::any_of(places, places + count, [=](int32_t at) { return at < 0 || at >= count; }) ||
        std::any_of(ends, ends + 2 * candidates,
                    [=](int32_t at) { return at < 0 || at > values; })) {
        throw py::value_error("order must lie within the codeword, and runs within soft");
    }
    uint64_t message = 0;
    const py::ssize_t found =
        tail_biting_search(in, ends, candidates, places, count / 3, mask, &message);
    if (found == candidates) return py::make_tuple(candidates, py::none());
    return py::make_tuple(found + 1, message);
}

}  // namespace

PYBIND11_MODULE(turbo, m) {
    m.attr("WINDOWS") = kTurboWindows;
    m.attr("SOFT_LIMIT") = kTurboSoftLimit;
    m.attr("EXTRINSIC_LIMIT") = kTurboExtrinsicLimit;
    m.attr("WRAP_STEPS") = kWrapSteps;
    m.def("turbo", &bind_turbo, py::arg("soft"), py::arg("f1"), py::arg("f2"), py::arg("windows"),
          py::arg("crc"), py::arg("passes"), py::arg("data"));
    m.attr("MEAN_SOFT") = kTurboMeanSoft;
    m.def("encode", &bind_encode, py::arg("bits"), py::arg("f1"), py::arg("f2"));
    m.def("quantise", &bind_quantise, py::arg("soft"));
    m.def("crc24", &bind_crc24, py::arg("data"), py::arg("generator"));
    m.def("tail_biting", &bind_tail_biting, py::arg("soft"), py::arg("runs"), py::arg("order"),
          py::arg("mask"));
}

}  // namespace gr::dopplerbeam::bindings
