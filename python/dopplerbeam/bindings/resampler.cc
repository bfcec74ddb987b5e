#include <gnuradio/dopplerbeam/resampler.h>

#include "arrays.h"

namespace {

using namespace gr::dopplerbeam::bindings;
namespace kernels = gr::dopplerbeam::resampler;
using kernels::Complex;

// So that a tile's places fit 64 bits, and a place's phase a double.
constexpr uint64_t kLargestUnit = uint64_t{1} << 32, kLargestStep = uint64_t{1} << 52;

void resample(const py::array& window, const py::object& phasors, const py::array& weights,
              uint64_t first, uint64_t step, uint64_t unit, py::array resampled) {
    const auto* in = input<Complex>(window, "window", {kAny, kAny});
    const auto rows = window.shape(0), channels = window.shape(1);
    const Complex* turns = nullptr;
    if (!phasors.is_none()) {
        if (!py::isinstance<py::array>(phasors)) throw py::type_error("phasors must be an array");
        turns = input<Complex>(phasors.cast<py::array>(), "phasors", {rows});
    }
    const auto* bank = input<float>(weights, "weights", {kAny, kAny});
    auto* out = output<Complex>(resampled, "resampled", {kAny, channels});
    const size_t phases = weights.shape(0), taps = weights.shape(1), outputs = resampled.shape(0);
    if (phases < 2 || !taps || (phases - 1 != unit && taps % kernels::kTapMultiple)) {
        throw py::value_error(
            "weights need two rows, and blended ones a multiple of TAP_MULTIPLE taps");
    }
    if (!unit || !step || unit > kLargestUnit || step > kLargestStep) {
        throw py::value_error("step or unit is out of range");
    }
    if (!outputs) return;
    if ((first + static_cast<__uint128_t>(outputs - 1) * step) / unit + taps > size_t(rows)) {
        throw py::value_error("window is too short for the last output");
    }
    py::gil_scoped_release released;
    kernels::resample(in, turns, channels, {bank, phases - 1, taps}, {first, step, unit}, outputs,
                      out);
}

}  // namespace

PYBIND11_MODULE(resampler, m) {
    m.attr("TAP_MULTIPLE") = kernels::kTapMultiple;
    m.def("resample", &resample);
}
