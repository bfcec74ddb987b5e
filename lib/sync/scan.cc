// The search: matched filters at every start. Each lane is one frequency.
#include <gnuradio/dopplerbeam/sync.h>

#include <algorithm>

#include "targets.h"
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "sync/scan.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

#include "sync/transform-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::dopplerbeam::sync::HWY_NAMESPACE {
namespace {

constexpr size_t kGroups = kFrequencies / kLanes;

class Bank {
public:
    void prepare(const Scanner& scanner) {
        transform_.resize(scanner.block);
        spectra_.resize(scanner.used * scanner.block);
        powers_.resize(scanner.cell * scanner.cells + scanner.taps - 1);
        peaks_.resize(scanner.cells);
        filters_.resize(kGroups * scanner.block);
        for (size_t k = 0; k < scanner.block; ++k) {
            for (size_t f = 0; f < kFrequencies; ++f) {
                filters_[f / kLanes * scanner.block + k].set(
                    f % kLanes, std::conj(scanner.filters[k * kFrequencies + f]));
            }
        }
    }

    void run(const Scanner& scanner, const Sample* samples, int64_t* starts, int32_t* filters) {
        for (size_t first = 0; first < scanner.used; first += kLanes) {
            transform_antennas(scanner, samples, first);
        }
        std::fill(peaks_.begin(), peaks_.end(), -1.0f);
        for (size_t group = 0; group < kGroups; ++group) {
            correlate(scanner, &filters_[group * scanner.block]);
            pick_peaks(scanner, group, starts, filters);
        }
    }

private:
    // The conjugate spectra, with unit energy, of a vector's worth of antennas.
    void transform_antennas(const Scanner& scanner, const Sample* samples, size_t first) {
        const size_t count = std::min(kLanes, scanner.used - first), block = scanner.block;
        Slot* data = transform_.data();
        std::fill_n(data, block, Slot{});
        size_t antennas[kLanes];
        for (size_t lane = 0; lane < count; ++lane) {
            antennas[lane] =
                LiveAntenna(samples, block, scanner.antennas, first + lane, scanner.used);
        }
        for (size_t n = 0; n < block; ++n) {
            for (size_t lane = 0; lane < count; ++lane) {
                data[n].set(lane, samples[n * scanner.antennas + antennas[lane]]);
            }
        }
        const Real scale = UnitScale(data, block, 1);
        Real energy = All(0.0f);
        for (size_t n = 0; n < block; ++n) {
            const Complex value = Times(Get(data[n]), scale);
            energy = energy + Power(value);
            Put(value, data[n]);
        }
        data = transform_.run();
        const Real gain = hn::Sqrt(Inverse(energy));
        for (size_t k = 0; k < block; ++k) Put(Conjugate(Times(Get(data[k]), gain)), data[k]);
        for (size_t lane = 0; lane < count; ++lane) {
            for (size_t k = 0; k < block; ++k)
                spectra_[(first + lane) * block + k] = data[k].at(lane);
        }
    }

    void correlate(const Scanner& scanner, const Slot* filters) {
        std::fill(powers_.begin(), powers_.end(), Lanes{});
        for (size_t r = 0; r < scanner.used; ++r) {
            const Sample* spectrum = &spectra_[r * scanner.block];
            Slot* data = transform_.data();
            for (size_t k = 0; k < scanner.block; ++k) {
                Put(Times(Get(filters[k]), All(spectrum[k])), data[k]);
            }
            data = transform_.run();
            for (size_t n = 0; n < powers_.size(); ++n) {
                Put(Get(powers_[n]) + Power(Get(data[n])), powers_[n]);
            }
        }
    }

    void pick_peaks(const Scanner& scanner, size_t group, int64_t* starts, int32_t* filters) {
        for (size_t cell = 0; cell < scanner.cells; ++cell) {
            const Lanes* powers = &powers_[cell * scanner.cell];
            Real sum = All(0.0f), best = All(-1.0f), where = All(0.0f);
            for (size_t n = 0; n + 1 < scanner.taps; ++n) sum = sum + Get(powers[n]);
            for (size_t n = 0; n < scanner.cell; ++n) {
                sum = sum + Get(powers[n + scanner.taps - 1]);
                where = hn::IfThenElse(sum > best, All(static_cast<float>(n)), where);
                best = hn::Max(best, sum);
                sum = sum - Get(powers[n]);
            }
            Slot found;
            Put(Complex{best, where}, found);
            for (size_t lane = 0; lane < kLanes; ++lane) {
                // The first lane always writes, so that the outputs are in range whatever came in.
                if (group + lane > 0 && !(found.re.lanes[lane] > peaks_[cell])) continue;
                peaks_[cell] = found.re.lanes[lane];
                starts[cell] = cell * scanner.cell + static_cast<int64_t>(found.im.lanes[lane]);
                filters[cell] = static_cast<int32_t>(group * kLanes + lane);
            }
        }
    }

    Transform transform_;
    std::vector<Sample> spectra_;  // (antennas, block)
    std::vector<Slot> filters_;    // (groups, block)
    std::vector<Lanes> powers_;
    std::vector<float> peaks_;
};

}  // namespace

void Scan(const Scanner& scanner, const Sample* samples, size_t blocks, int64_t* starts,
          int32_t* filters) {
    thread_local Bank bank;
    bank.prepare(scanner);
    const size_t hop = scanner.cell * scanner.cells;
    for (size_t b = 0; b < blocks; ++b, starts += scanner.cells, filters += scanner.cells) {
        bank.run(scanner, samples + b * hop * scanner.antennas, starts, filters);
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
