// These calls are too short to be worth releasing the GIL for.
#include <gnuradio/dopplerbeam/verdicts.h>

#include <cstring>

#include "arrays.h"

namespace {

using namespace gr::dopplerbeam::bindings;
using namespace gr::dopplerbeam::verdicts;
using gr::dopplerbeam::tracking::kTotals;
using py::array;
using py::ssize_t;

constexpr ssize_t kEvidence = sizeof(Evidence) / sizeof(double);

// A struct of nothing but doubles.
template <typename T>
T numbers(const py::tuple& values) {
    double flat[sizeof(T) / sizeof(double)];
    if (values.size() != std::size(flat)) throw py::value_error("a tuple has the wrong length");
    for (size_t i = 0; i < std::size(flat); ++i) flat[i] = values[i].cast<double>();
    T result;
    std::memcpy(&result, flat, sizeof(T));
    return result;
}

const Totals* totals_of(const array& totals) {
    return reinterpret_cast<const Totals*>(input<float>(totals, "totals", {kAny, kTotals}));
}

const Evidence* evidence_of(const array& rows, ssize_t frames) {
    return reinterpret_cast<const Evidence*>(input<double>(rows, "evidence", {frames, kEvidence}));
}

array weigh_frames(const py::tuple& weighing, const array& totals) {
    const Totals* in = totals_of(totals);
    py::array_t<double> evidence({totals.shape(0), kEvidence});
    weigh(numbers<Weighing>(weighing), in, totals.shape(0),
          reinterpret_cast<Evidence*>(evidence.mutable_data()));
    return evidence;
}

array judge_frames(const py::tuple& usual, const array& totals, const array& evidence,
                   const array& residuals, const array& quiet) {
    const Totals* in = totals_of(totals);
    const ssize_t frames = totals.shape(0);
    const double* limits = input<double>(quiet, "quiet", {kAny});
    const float* powers = input<float>(residuals, "residuals", {frames, quiet.size()}, 1);
    py::array_t<bool> verdicts({frames, ssize_t{sizeof(Verdict)}});
    judge(numbers<Usual>(usual), in, evidence_of(evidence, frames), frames, powers,
          step(residuals, 0), limits, quiet.size(),
          reinterpret_cast<Verdict*>(verdicts.mutable_data()));
    return verdicts;
}

py::tuple describe_frames(const py::tuple& past, const py::tuple& levels, const array& totals,
                          const array& evidence, array variances) {
    const Totals* in = totals_of(totals);
    const ssize_t frames = totals.shape(0);
    float* powers = output<float>(variances, "variances", {frames, kAny});
    py::array_t<double> columns({ssize_t{kColumns}, frames});
    py::array_t<bool> erased(frames);
    const bool any =
        describe(numbers<Past>(past), numbers<Levels>(levels), in, evidence_of(evidence, frames),
                 frames, variances.shape(1), powers, columns.mutable_data(), erased.mutable_data());
    return py::make_tuple(columns, any ? py::object(erased) : py::none());
}

}  // namespace

PYBIND11_MODULE(verdicts, m) {
    m.def("weigh", &weigh_frames);
    m.def("judge", &judge_frames);
    m.def("describe", &describe_frames);
}
