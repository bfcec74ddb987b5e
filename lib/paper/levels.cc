// Each antenna's level.
#include <gnuradio/dopplerbeam/paper.h>

#include <cfloat>
#include <cmath>
#include <vector>

#include "targets.h"
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "paper/levels.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

#include "lanes-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::dopplerbeam::paper::HWY_NAMESPACE {

using namespace dopplerbeam::HWY_NAMESPACE::lanes;

// The root mean square down `rows` rows of floats. Dividing by the peak first keeps the squares in
// range.
template <typename Tag>
HWY_INLINE void ColumnLevels(Tag d, const float* column, size_t rows, size_t step, float* out) {
    auto peak = hn::Set(d, FLT_MIN), sum = hn::Zero(d);
    for (size_t row = 0; row < rows; ++row)
        peak = hn::Max(peak, hn::Abs(hn::LoadU(d, column + row * step)));
    const auto scale = hn::Div(hn::Set(d, 1.0f), peak);
    for (size_t row = 0; row < rows; ++row) {
        const auto x = hn::Mul(hn::LoadU(d, column + row * step), scale);
        sum = hn::MulAdd(x, x, sum);
    }
    hn::StoreU(hn::Mul(hn::Sqrt(hn::Div(sum, hn::Set(d, static_cast<float>(rows)))), peak), d, out);
}

void Levels(const Input& symbols, float* out) {
    const size_t floats = 2 * symbols.width;
    const hn::CappedTag<float, 2> pair;
    std::vector<float> parts(floats);
    for (size_t frame = 0; frame < symbols.frames; ++frame) {
        const float* rows = reinterpret_cast<const float*>(symbols.at(frame, 0));
        size_t column = 0;
        for (; column + kLanes <= floats; column += kLanes)
            ColumnLevels(D(), rows + column, symbols.samples, floats, &parts[column]);
        for (; column < floats; column += hn::Lanes(pair))
            ColumnLevels(pair, rows + column, symbols.samples, floats, &parts[column]);
        for (size_t antenna = 0; antenna < symbols.width; ++antenna) {
            const double real = parts[2 * antenna], imaginary = parts[2 * antenna + 1];
            out[frame * symbols.width + antenna] =
                std::min<double>(std::sqrt(real * real + imaginary * imaginary), FLT_MAX);
        }
    }
}

}  // namespace gr::dopplerbeam::paper::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::dopplerbeam::paper {

HWY_EXPORT(Levels);

void levels(const Input& symbols, float* out) { HWY_DYNAMIC_DISPATCH(Levels)(symbols, out); }

}  // namespace gr::dopplerbeam::paper
#endif
