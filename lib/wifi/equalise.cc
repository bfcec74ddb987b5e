// The usual receiver, which trusts the preamble's channel for the whole packet.
#include <gnuradio/dopplerbeam/wifi.h>

#include <cmath>
#include <vector>

#include "targets.h"
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "wifi/equalise.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

#include "across-inl.h"
#include "fft-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::dopplerbeam::wifi::HWY_NAMESPACE {

using namespace dopplerbeam::HWY_NAMESPACE::lanes;

// The least noise, as a share of an antenna's power: that of single precision, with room to spare.
constexpr double kRounding = 1e-10;
constexpr size_t kPilotTones[kTones] = {kSubcarriers - 21, kSubcarriers - 7, 7, 21};

using Wide = std::complex<double>;

// Unitary transforms of a frame's symbols. Each lane takes one.
class Spectra {
public:
    Spectra(const Sample* samples, size_t antennas)
        : samples_(samples), antennas_(antennas), fft_(kSubcarriers) {
        thread_local Kept kept;
        rows_ = kept.Floats(kSubcarriers * antennas * kRow);
    }

    // Calls take(antenna, subcarrier, cells) for `used` symbols from `first` on.
    template <typename Take>
    HWY_INLINE void Visit(size_t first, size_t used, Take take) {
        const size_t antennas = antennas_, size = kSubcarriers * antennas;
        const float* runs[kLanes];
        for (size_t i = 0; i < kLanes; ++i) {
            runs[i] =
                reinterpret_cast<const float*>(samples_ + (first + std::min(i, used - 1)) * size);
        }
        ToLanes(runs, 2 * size, rows_);
        for (size_t a = 0; a < antennas; ++a) {
            const float* own = rows_ + a * kRow;
            fft_.Transform(
                [=](size_t n) HWY_ATTR { return Times(LoadRow(own, n * antennas), Splat(0.125f)); },
                [=](size_t k, C x) HWY_ATTR { take(a, k, x); });
        }
    }

private:
    const Sample* samples_;
    size_t antennas_;
    Fft fft_;
    float* rows_;
};

// What the long training symbols show. Powers are in double precision, so samples may have any
// scale.
struct Combiner {
    Combiner(const Grid& grid, Spectra& spectra, size_t antennas)
        : weights(antennas * kSubcarriers) {
        std::vector<Sample> heard(kLongSymbols * weights.size());
        for (size_t first = 0; first < kLongSymbols; first += kLanes) {
            const size_t used = std::min(kLanes, kLongSymbols - first);
            spectra.Visit(first, used, [=, to = heard.data()](size_t a, size_t k, C x) HWY_ATTR {
                Sample lanes[kLanes];
                StoreComplex(x, lanes);
                for (size_t i = 0; i < used; ++i)
                    to[(a * kSubcarriers + k) * kLongSymbols + first + i] = lanes[i];
            });
        }
        std::vector<Wide> matched(weights.size());
        double totals[kSubcarriers] = {}, signal = 0, noises = 0;
        for (size_t a = 0; a < antennas; ++a) {
            Wide* channel = &matched[a * kSubcarriers];
            double power = 0, noise = 0, used = 0;
            for (size_t k = 0; k < kSubcarriers; ++k) {
                const Sample* two = &heard[(a * kSubcarriers + k) * kLongSymbols];
                const double sign = grid.known[k].real();
                channel[k] = (Wide(two[0]) + Wide(two[1])) * (sign / kLongSymbols);
                power += std::norm(channel[k]);
                noise += std::norm((Wide(two[0]) - Wide(two[1])) * sign) / 2;
                used += sign * sign;
            }
            noise = std::max(noise / used, kRounding * power / kSubcarriers);
            signal += (power - used * noise / kLongSymbols) / kSubcarriers, noises += noise;
            const double weight = noise > 0 ? 1 / noise : 0;
            for (size_t k = 0; k < kSubcarriers; ++k) {
                totals[k] += std::norm(channel[k]) * weight;
                channel[k] = std::conj(channel[k]) * weight;
            }
        }
        snr = signal / noises;
        for (size_t k = 0; k < kSubcarriers; ++k) {
            gains[k] = std::max(totals[k], kRounding);
            // The estimate's own noise adds to that of the cell.
            variances[k] = (1 + 1.0f / kLongSymbols) / gains[k];
            const double inverse = 1.0 / gains[k];
            for (size_t at = k; at < weights.size(); at += kSubcarriers)
                weights[at] = Sample(matched[at] * inverse);
        }
    }

    std::vector<Sample> weights;  // (antennas, kSubcarriers), which give unbiased cells
    float gains[kSubcarriers], variances[kSubcarriers];
    double snr;
};

// Takes the pilots' common phase out of the rows of `used` symbols from `first` on.
void Derotate(const Grid& grid, const Combiner& combiner, size_t first, size_t used, float* rows) {
    C common = ZeroC();
    for (size_t k : kPilotTones) {
        HWY_ALIGN float weights[kLanes] = {};
        for (size_t i = 0; i < used; ++i)
            weights[i] = grid.known[(first + i) * kSubcarriers + k].real() * combiner.gains[k];
        common = TimesPlus(LoadRow(rows, k), hn::Load(D(), weights), common);
    }
    const V size = hn::Sqrt(Dot(common, common));
    const auto heard = hn::Gt(size, hn::Zero(D()));
    const C turn{hn::IfThenElse(heard, hn::Div(common.re, size), Splat(1)),
                 hn::IfThenElseZero(heard, hn::Div(common.im, size))};
    for (size_t k = 0; k < kSubcarriers; ++k) StoreRow(ConjTimes(turn, LoadRow(rows, k)), rows, k);
}

// The squared distances of a symbol's cells from the nearest points of BPSK or square QAM.
void Distances(const Sample* cells, size_t bits, float* squares) {
    const float levels = bits < 2 ? 2 : std::ldexp(1.0f, bits / 2), axes = bits < 2 ? 1 : 2;
    const float step = std::sqrt(12 / (axes * (levels * levels - 1)));
    const auto miss = [=](V x) HWY_ATTR {
        const V rank =
            hn::Min(hn::Floor(hn::Mul(hn::Abs(x), Splat(1 / step))), Splat(levels / 2 - 1));
        return hn::Sub(hn::Abs(x), hn::MulAdd(rank, Splat(step), Splat(step / 2)));
    };
    for (size_t k = 0; k < kSubcarriers; k += kLanes) {
        const C cell = LoadComplex(cells + k),
                error{miss(cell.re), bits < 2 ? cell.im : miss(cell.im)};
        hn::StoreU(Dot(error, error), D(), squares + k);
    }
}

Quality Equalise(const Grid& grid, const Sample* samples, size_t antennas, Sample* cells,
                 float* variances) {
    Spectra spectra(samples, antennas);
    const Combiner combiner(grid, spectra, antennas);
    HWY_ALIGN float rows[kSubcarriers * kRow], symbols[kSubcarriers * kRow];
    double error = 0;
    size_t count = 0;
    for (size_t first = kLongSymbols; first < grid.symbols; first += kLanes) {
        const size_t used = std::min(kLanes, grid.symbols - first);
        ClearRows(rows, 0, kSubcarriers);
        spectra.Visit(
            first, used,
            [to = &rows[0], weights = combiner.weights.data()](size_t a, size_t k, C x) HWY_ATTR {
                StoreRow(TimesPlus(x, Splat(weights[a * kSubcarriers + k]), LoadRow(to, k)), to, k);
            });
        Derotate(grid, combiner, first, used, rows);
        FromLanes(rows, 2 * kSubcarriers, used, 2 * kSubcarriers, symbols);
        for (size_t i = 0; i < used; ++i) {
            const Sample* own = reinterpret_cast<const Sample*>(symbols) + i * kSubcarriers;
            const uint8_t* bits = grid.bits + (first + i) * kSubcarriers;
            float squares[kSubcarriers], sum = 0;
            Distances(own, *std::max_element(bits, bits + kSubcarriers), squares);
            for (size_t k = 0; k < kSubcarriers; ++k) {
                if (!bits[k]) continue;
                cells[count] = own[k];
                variances[count++] = combiner.variances[k];
                sum += squares[k];
            }
            error += sum;
        }
    }
    const auto decibels = [](double ratio) {
        return std::isnormal(ratio) && ratio > 0 ? 10 * std::log10(ratio) : NAN;
    };
    return {decibels(combiner.snr), decibels(error / count)};
}

}  // namespace gr::dopplerbeam::wifi::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::dopplerbeam::wifi {

HWY_EXPORT(Equalise);

Quality equalise(const Grid& grid, const Sample* samples, size_t antennas, Sample* cells,
                 float* variances) {
    return HWY_DYNAMIC_DISPATCH(Equalise)(grid, samples, antennas, cells, variances);
}

}  // namespace gr::dopplerbeam::wifi
#endif
