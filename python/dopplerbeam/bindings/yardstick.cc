// FFTW, as the yardstick of `dopplerbeam bench`.
#include <fftw3.h>

#include <memory>

#include "arrays.h"

namespace gr::dopplerbeam::bindings {
namespace {

using Complex = std::complex<float>;

// A measured plan for the DFT of each row. Planning overwrites both arrays.
class Fftw {
public:
    Fftw(py::array rows, py::array spectra) : rows_(rows), spectra_(spectra) {
        auto* from = output<Complex>(rows, "rows", {kAny, kAny});
        auto* to = output<Complex>(spectra, "spectra", {rows.shape(0), rows.shape(1)});
        const int count = rows.shape(0), size = rows.shape(1);
        fftwf_forget_wisdom();  // Or it would repeat an earlier choice.
        plan_.reset(fftwf_plan_many_dft(1, &size, count, reinterpret_cast<fftwf_complex*>(from),
                                        nullptr, 1, size, reinterpret_cast<fftwf_complex*>(to),
                                        nullptr, 1, size, FFTW_FORWARD, FFTW_MEASURE));
        if (!plan_) throw py::value_error("FFTW has no plan for this shape");
    }

    void execute(size_t times) const {
        const py::gil_scoped_release release;
        for (size_t i = 0; i < times; ++i) fftwf_execute(plan_.get());
    }

private:
    py::array rows_, spectra_;
    std::unique_ptr<fftwf_plan_s, decltype(&fftwf_destroy_plan)> plan_{nullptr, fftwf_destroy_plan};
};

}  // namespace
}  // namespace gr::dopplerbeam::bindings

PYBIND11_MODULE(yardstick, m) {
    using namespace gr::dopplerbeam::bindings;
    py::class_<Fftw>(m, "Fftw")
        .def(py::init<py::array, py::array>())
        .def("execute", &Fftw::execute);
}
