// Finds where the stream begins to repeat itself as a training field does.
#include <gnuradio/dopplerbeam/wifi.h>

#include <cmath>
#include <numeric>
#include <vector>

#include "targets.h"
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "wifi/search.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

#include "lanes-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::dopplerbeam::wifi::HWY_NAMESPACE {

using namespace dopplerbeam::HWY_NAMESPACE::lanes;

// Of a block's energy, a rest below this share after its mean is removed is rounding.
constexpr float kRounding = 1e-5f;

// Blocks whose sums are kept together, so that the rest can give each block a lane.
constexpr size_t kBatch = 16 * kLanes;

// A block's sums for one antenna: of its samples, their power, and their products at both periods.
enum Sum { kRe, kIm, kEnergy, kShortRe, kShortIm, kLongRe, kLongIm, kSums };

// A block is read as rows of `width`, a multiple of both the lanes and the antennas, so that each
// lane stays on one antenna. Sum s of column c goes to sums[s * width + c].
HWY_INLINE void SumBlock(const Sample* block, const Sample* short_before, const Sample* long_before,
                         size_t antennas, size_t width, float* HWY_RESTRICT sums) {
    for (size_t column = 0; column < width; column += kLanes) {
        C total = ZeroC(), short_lag = ZeroC(), long_lag = ZeroC();
        V energy = hn::Zero(D());
        for (size_t i = column; i < kPeriod * antennas; i += width) {
            const C x = LoadComplex(block + i);
            total = Plus(total, x);
            energy = DotPlus(x, x, energy);
            short_lag = ConjTimesPlus(LoadComplex(short_before + i), x, short_lag);
            long_lag = ConjTimesPlus(LoadComplex(long_before + i), x, long_lag);
        }
        const V parts[kSums] = {total.re,     total.im,    energy,     short_lag.re,
                                short_lag.im, long_lag.re, long_lag.im};
        for (size_t s = 0; s < kSums; ++s) hn::StoreU(parts[s], D(), sums + s * width + column);
    }
}

// The sums of a batch's blocks and the kLong before them, (antennas, kSums, kColumns).
constexpr size_t kColumns = kLong + kBatch;

// The coefficients of kLanes blocks from column `first`, which is kLong or later.
HWY_INLINE void Coefficients(const float* sums, size_t antennas, size_t first, size_t used,
                             Fields<Sample>* coefficients) {
    C short_sum = ZeroC(), long_sum = ZeroC();
    V live = hn::Zero(D());
    for (size_t r = 0; r < antennas; ++r, sums += kSums * kColumns) {
        const auto load = [=](size_t sum, size_t back) HWY_ATTR {
            return hn::LoadU(D(), sums + sum * kColumns + first - back);
        };
        const auto total = [&](size_t back) HWY_ATTR {
            return C{load(kRe, back), load(kIm, back)};
        };
        const auto scale = [&](size_t back) HWY_ATTR {
            const V energy = load(kEnergy, back);
            const V rest =
                hn::NegMulAdd(Dot(total(back), total(back)), Splat(1.0f / kPeriod), energy);
            return hn::IfThenElseZero(hn::Gt(rest, hn::Mul(energy, Splat(kRounding))),
                                      hn::Div(Splat(1), hn::Sqrt(rest)));
        };
        const V own = scale(0);
        const auto add = [&](size_t sum, size_t back, C& to) HWY_ATTR {
            const C lag = TimesPlus(ConjTimes(total(back), total(0)), Splat(-1.0f / kPeriod),
                                    {load(sum, 0), load(sum + 1, 0)});
            to = TimesPlus(Times(lag, own), scale(back), to);
        };
        add(kShortRe, 1, short_sum);
        add(kLongRe, kLong, long_sum);
        live = hn::Add(live, hn::IfThenElseZero(hn::Gt(own, Splat(0)), Splat(1)));
    }
    const V share = hn::Div(Splat(1), hn::Max(live, Splat(1)));
    Sample shorts[kLanes], longs[kLanes];
    StoreComplex(Times(short_sum, share), shorts);
    StoreComplex(Times(long_sum, share), longs);
    for (size_t lane = 0; lane < used; ++lane) coefficients[lane] = {shorts[lane], longs[lane]};
}

void Repetition(const Sample* samples, size_t count, size_t antennas,
                Fields<Sample>* coefficients) {
    static_assert(kPeriod % kLanes == 0);
    const size_t width = std::lcm(antennas, kLanes), stride = kPeriod * antennas;
    std::vector<float> wide(kSums * width), sums(antennas * kSums * kColumns);
    for (size_t first = 0; first < count; first += kBatch) {
        const size_t blocks = std::min(kBatch, count - first);
        for (size_t b = 0; b < kLong + blocks; ++b) {
            // The products of the first few are not used.
            const Sample* block = samples + (first + b) * stride;
            const size_t back = b < kLong ? 0 : stride;
            SumBlock(block, block - back, block - kLong * back, antennas, width, wide.data());
            for (size_t r = 0; r < antennas; ++r) {
                float totals[kSums] = {};
                for (size_t column = r; column < width; column += antennas) {
                    for (size_t s = 0; s < kSums; ++s) totals[s] += wide[s * width + column];
                }
                for (size_t s = 0; s < kSums; ++s) sums[(r * kSums + s) * kColumns + b] = totals[s];
            }
        }
        for (size_t b = 0; b < blocks; b += kLanes) {
            Coefficients(sums.data(), antennas, kLong + b, std::min(kLanes, blocks - b),
                         coefficients + first + b);
        }
    }
}

}  // namespace gr::dopplerbeam::wifi::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::dopplerbeam::wifi {

HWY_EXPORT(Repetition);

void repetition(const Sample* samples, size_t count, size_t antennas,
                Fields<Sample>* coefficients) {
    HWY_DYNAMIC_DISPATCH(Repetition)(samples, count, antennas, coefficients);
}

void onsets(const Fields<Sample>* coefficients, size_t count, float least_variance,
            Fields<float>* scores, Fields<Sample>* means) {
    constexpr auto kShortField = &Fields<Sample>::short_field,
                   kLongField = &Fields<Sample>::long_field;
    const auto mean = [=](auto field, size_t first, size_t length) {
        Sample sum = 0;
        for (size_t i = 0; i < length; ++i) sum += coefficients[first + i].*field;
        return sum * (1.0f / length);
    };
    // The size of the mean of window w, if it is the largest from kBehind before to `length` after.
    const auto peaks = [&](auto field, size_t first, size_t length) {
        std::vector<float> powers(kBehind + count + length), sizes(count);
        for (size_t i = 0; i < powers.size(); ++i) {
            const Sample window = mean(field, first + i, length);
            powers[i] = std::norm(window);
            if (i >= kBehind && i < kBehind + count) means[i - kBehind].*field = window;
        }
        for (size_t w = 0; w < count; ++w) {
            const float* own = &powers[kBehind + w];
            float earlier = 0, later = 0;
            for (size_t i = 1; i <= kBehind; ++i) earlier = std::max(earlier, *(own - i));
            for (size_t i = 1; i <= length; ++i) later = std::max(later, own[i]);
            if (*own > earlier && *own >= later) sizes[w] = std::sqrt(*own);
        }
        return sizes;
    };
    static_assert(kLongFirst + 2 * kLongCount <= kAhead);
    const auto shorts = peaks(kShortField, 0, kShortCount);
    const auto longs = peaks(kLongField, kLongFirst, kLongCount);
    for (size_t w = 0, at = kBehind; w < count; ++w, ++at) {
        scores[w] = {0, 0};
        if (shorts[w] > 0) {
            const Sample steady = mean(kShortField, at + kAfter, kAhead - kAfter);
            float variance = 0;
            for (size_t i = kAfter; i < kAhead; ++i) {
                variance +=
                    std::norm(coefficients[at + i].short_field - steady) / (kAhead - kAfter - 1);
            }
            scores[w].short_field = (shorts[w] - std::abs(steady)) *
                                    std::sqrt(kShortCount / std::max(variance, least_variance));
        }
        if (longs[w] > 0) {
            scores[w].long_field =
                longs[w] - std::abs(mean(kShortField, at + kLongFirst, kLongCount));
        }
    }
}

}  // namespace gr::dopplerbeam::wifi
#endif
