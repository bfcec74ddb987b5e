// The search: matched filters at every start. Each lane is one frequency.
#include <gnuradio/dopplerbeam/sync.h>

#include <algorithm>

#include "targets.h"
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "sync/scan.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

#include "sync/workspace-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::dopplerbeam::sync::HWY_NAMESPACE {
namespace {

constexpr size_t kGroups = kFrequencies / kLanes;

class Bank {
public:
    Bank(size_t block, size_t antennas)
        : block_(block),
          fft_(block),
          filters_(AllocateRows(kGroups * block)),
          rows_(AllocateRows(block)),
          result_(AllocateRows(block)),
          spectra_(antennas * block),
          powers_(block) {}

    // Spectra are kept conjugated: their forward transform then has the power of the inverse one.
    void LoadFilters(const Scanner& scanner) {
        for (size_t k = 0; k < block_; ++k) {
            for (size_t group = 0; group < kGroups; ++group) {
                const C filter = LoadComplex(&scanner.filters[k * kFrequencies + group * kLanes]);
                StoreRow(Conjugate(filter), filters_.get(), group * block_ + k);
            }
        }
    }

    void Run(const Scanner& scanner, const Sample* samples, int64_t* starts, int32_t* filters) {
        for (size_t first = 0; first < scanner.used; first += kLanes) {
            TransformAntennas(scanner, samples, first);
        }
        peaks_.resize(scanner.cells);
        for (size_t group = 0; group < kGroups; ++group) {
            Correlate(scanner, filters_.get() + group * block_ * kRow);
            PickPeaks(scanner, group, starts, filters);
        }
    }

private:
    // The spectra, with unit energy, of a vector's worth of antennas.
    void TransformAntennas(const Scanner& scanner, const Sample* samples, size_t first) {
        const size_t count = std::min(kLanes, scanner.used - first);
        float *rows = rows_.get(), *result = result_.get();
        ClearRows(rows, 0, block_);
        size_t antennas[kLanes];
        for (size_t lane = 0; lane < count; ++lane) {
            antennas[lane] =
                LiveAntenna(samples, block_, scanner.antennas, first + lane, scanner.used);
        }
        for (size_t n = 0; n < block_; ++n) {
            for (size_t lane = 0; lane < count; ++lane) {
                SetLane(samples[n * scanner.antennas + antennas[lane]], rows, n, lane);
            }
        }
        const V scale = UnitScale(rows, block_);
        V energy = Splat(0.0f);
        for (size_t n = 0; n < block_; ++n)
            energy = PowerPlus(Times(LoadRow(rows, n), scale), energy);
        const V gain = hn::Sqrt(Inverse(energy));
        const auto scaled = [=](size_t n)
                                HWY_ATTR { return Times(Times(LoadRow(rows, n), scale), gain); };
        fft_.Transform(scaled, block_, result);
        for (size_t lane = 0; lane < count; ++lane) {
            Sample* spectrum = &spectra_[(first + lane) * block_];
            for (size_t k = 0; k < block_; ++k) {
                spectrum[k] = {result[k * kRow + lane], -result[k * kRow + kLanes + lane]};
            }
        }
    }

    void Correlate(const Scanner& scanner, const float* filters) {
        const size_t lags = scanner.cell * scanner.cells + scanner.taps - 1;
        float* result = result_.get();
        Reals* powers = powers_.data();
        std::fill_n(powers, lags, Reals{});
        for (size_t r = 0; r < scanner.used; ++r) {
            const auto filtered = [=, spectrum = &spectra_[r * block_]](size_t k) HWY_ATTR {
                return Times(LoadRow(filters, k), Splat(spectrum[k]));
            };
            fft_.Transform(filtered, lags, result);
            for (size_t n = 0; n < lags; ++n)
                Put(PowerPlus(LoadRow(result, n), Get(powers[n])), powers[n]);
        }
    }

    void PickPeaks(const Scanner& scanner, size_t group, int64_t* starts, int32_t* filters) {
        for (size_t cell = 0; cell < scanner.cells; ++cell) {
            const Reals* powers = &powers_[cell * scanner.cell];
            V sum = Splat(0.0f), best = Splat(-1.0f), where = Splat(0.0f);
            for (size_t n = 0; n + 1 < scanner.taps; ++n) sum = sum + Get(powers[n]);
            for (size_t n = 0; n < scanner.cell; ++n) {
                sum = sum + Get(powers[n + scanner.taps - 1]);
                where = hn::IfThenElse(sum > best, Splat(static_cast<float>(n)), where);
                best = hn::Max(best, sum);
                sum = sum - Get(powers[n]);
            }
            Reals peaks, places;
            Put(best, peaks);
            Put(where, places);
            for (size_t lane = 0; lane < kLanes; ++lane) {
                // The first filter always writes, so that the outputs are in range whatever came
                // in.
                if (group + lane > 0 && !(peaks.lanes[lane] > peaks_[cell])) continue;
                peaks_[cell] = peaks.lanes[lane];
                starts[cell] = cell * scanner.cell + static_cast<int64_t>(places.lanes[lane]);
                filters[cell] = static_cast<int32_t>(group * kLanes + lane);
            }
        }
    }

    const size_t block_;
    Fft fft_;
    Scratch filters_;  // (groups, block)
    Scratch rows_, result_;
    std::vector<Sample> spectra_;  // (antennas, block)
    std::vector<Reals> powers_;
    std::vector<float> peaks_;
};

}  // namespace

void Scan(const Scanner& scanner, const Sample* samples, size_t blocks, int64_t* starts,
          int32_t* filters) {
    Bank& bank = WorkerFor<Bank>(scanner.block, scanner.used);
    bank.LoadFilters(scanner);
    const size_t hop = scanner.cell * scanner.cells;
    for (size_t b = 0; b < blocks; ++b, starts += scanner.cells, filters += scanner.cells) {
        bank.Run(scanner, samples + b * hop * scanner.antennas, starts, filters);
        for (size_t cell = 0; cell < scanner.cells; ++cell) starts[cell] += b * hop;
    }
}

}  // namespace gr::dopplerbeam::sync::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::dopplerbeam::sync {

HWY_EXPORT(Scan);

void scan(const Scanner& scanner, const Sample* samples, size_t blocks, int64_t* starts,
          int32_t* filters) {
    HWY_DYNAMIC_DISPATCH(Scan)(scanner, samples, blocks, starts, filters);
}

}  // namespace gr::dopplerbeam::sync
#endif
