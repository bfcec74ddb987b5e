// The known cells' delay profile. Each lane is one correlation, so a correlation does not depend on
// its batch.
#include <gnuradio/dopplerbeam/sync.h>

#include <algorithm>
#include <cmath>
#include <cstring>

#include "targets.h"
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "sync/measure.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

#include "sync/workspace-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::dopplerbeam::sync::HWY_NAMESPACE {
namespace {

// A subcarrier counts for at most this many times the mean of the weaker ones, so that DC or a
// tone can neither hide a pilot nor pass for one.
constexpr float kCarrierLimit = 16;
// Subcarriers this many coherence bandwidths apart stand for all pairs within the taps' resolution.
constexpr double kTypicalLag = 0.4;

class Profiler {
public:
    Profiler(size_t length, size_t antennas)
        : length_(length),
          stride_(length | 1),
          fft_(length),
          cells_(AllocateRows(antennas * stride_)),
          samples_(AllocateRows(antennas * stride_)),
          turns_(AllocateRows(length)),
          weights_(AllocateRows(length)),
          result_(AllocateRows(length)),
          powers_(length),
          gains_(length),
          profile_(length),
          steering_(AllocateRows(kCluster)) {}

    void Run(const Correlator& correlator, const Correlation* correlations, size_t count,
             size_t used, float* profiles, float* trials) {
        used_ = used;
        for (size_t lane = 0; lane < kLanes; ++lane)
            lanes_[lane] = correlations[std::min(lane, count - 1)];
        if (correlator.steered) FindBeams(correlator);
        const size_t period = correlator.period;
        std::fill_n(profile_.begin(), period, Reals{});
        V values = Splat(0.0f);
        for (const Group& group : correlator.groups) {
            std::fill(powers_.begin(), powers_.end(), Reals{});
            const V live =
                correlator.steered ? Join(correlator, group) : Equalise(correlator, group);
            const V scale = Limit(group, live);
            values = values + IndependentValues(correlator, group, live, scale);
            AddProfile(period, correlator.groups.size());
        }
        Reals result;
        // Cells that lie unevenly spread their power over more independent delays than their
        // number.
        Put(values * Splat(static_cast<float>(correlator.sparsity)), result);
        std::copy_n(result.lanes, count, trials);
        for (size_t lane = 0; lane < count; ++lane) {
            for (size_t d = 0; d < period; ++d)
                profiles[lane * period + d] = profile_[d].lanes[lane];
        }
    }

private:
    float* CellsOf(size_t antenna) { return cells_.get() + antenna * stride_ * kRow; }

    template <typename Field>
    bool Shared(Field Correlation::*field) const {
        return std::all_of(lanes_, lanes_ + kLanes,
                           [&](const Correlation& lane) { return lane.*field == lanes_->*field; });
    }

    // `choose` names the antenna of each row, given a lane's start.
    template <typename Choice>
    void ChooseAntennas(Choice choose) {
        const size_t starts = Shared(&Correlation::start) ? 1 : kLanes;
        sources_.resize(starts * used_);
        for (size_t lane = 0; lane < starts; ++lane) {
            const Sample* start = lanes_[lane].start;
            for (size_t r = 0; r < used_; ++r)
                sources_[lane * used_ + r] = start + choose(start, r);
        }
    }

    void FindBeams(const Correlator& correlator) {
        for (size_t lane = 0; lane < kLanes; ++lane) {
            const bool repeated = lane > 0 && lanes_[lane].start == lanes_[lane - 1].start;
            beams_[lane] =
                repeated ? beams_[lane - 1] : find_beams(correlator, lanes_[lane].start, used_);
        }
        width_ = clusters_for(correlator, used_).width;
        used_ = beams_[0].size();
        ChooseAntennas([&](const Sample*, size_t r) { return beams_[0][r].first + r % width_; });
    }

    // Fills (antennas, samples) rows. With `whole`, using every antenna means using each in turn.
    void Gather(size_t antennas, int64_t window, bool whole, float* rows) {
        const size_t step = stride_ * kRow;
        if (sources_.size() == used_) {
            for (size_t n = 0, row = window * antennas; n < length_; ++n, row += antennas) {
                for (size_t r = 0; r < used_; ++r)
                    StoreRow(Splat(sources_[r][row]), rows + r * step, n);
            }
            return;
        }
        // Each lane's samples are read in the order of memory, and then turned a tile at a time.
        const size_t used = used_, count = length_ * used, padded = RoundUp(count, kLanes);
        packed_.resize(kLanes * (padded + kLanes));
        const Sample* packs[kLanes];
        for (size_t lane = 0; lane < kLanes; ++lane) {
            const Sample* const* sources = &sources_[lane * used];
            Sample* to = &packed_[lane * (padded + kLanes)];
            if (lane > 0 && lanes_[lane].start == lanes_[lane - 1].start) {
                packs[lane] = packs[lane - 1];
                continue;
            }
            packs[lane] = to;
            if (used == antennas && whole) {
                std::copy_n(sources[0] + window * antennas, count, to);
                continue;
            }
            for (size_t n = 0, row = window * antennas; n < length_; ++n, row += antennas) {
                for (size_t r = 0; r < used; ++r)
                    std::memcpy(to++, sources[r] + row, sizeof(Sample));
            }
        }
        for (size_t first = 0, n = 0, r = 0; first < count; first += kLanes) {
            V parts[2][kLanes];
            for (size_t half = 0; half < 2; ++half) {
                for (size_t lane = 0; lane < kLanes; ++lane) {
                    const float* floats = reinterpret_cast<const float*>(packs[lane] + first);
                    parts[half][lane] = hn::LoadU(D(), floats + half * kLanes);
                }
                Transpose(parts[half]);
            }
            for (size_t i = 0; i < 2 * std::min(kLanes, count - first); i += 2) {
                StoreRow({parts[i / kLanes][i % kLanes], parts[(i + 1) / kLanes][(i + 1) % kLanes]},
                         rows + r * step, n);
                if (++r == used) r = 0, ++n;
            }
        }
    }

    // Removes `frequencies` from a window that begins `elapsed` samples after their phase is 0.
    void SetTurns(const Reals& frequencies, int64_t elapsed) {
        const V rates = Get(frequencies) / Splat(-static_cast<float>(length_));
        for (size_t n = 0; n < length_; ++n)
            StoreRow(Cis(rates * Splat(static_cast<float>(elapsed + n))), turns_.get(), n);
    }

    // A beam's prefixes give its frequency's fraction, and the lane the whole spacings.
    void Steer(size_t r, int64_t elapsed) {
        Reals frequencies;
        for (size_t lane = 0; lane < kLanes; ++lane) {
            const Beam& beam = beams_[lane][r];
            frequencies.lanes[lane] =
                beam.frequency + std::round(lanes_[lane].frequency - beam.frequency);
            for (size_t q = 0; q < width_; ++q) SetLane(beam.weights[q], steering_.get(), q, lane);
        }
        SetTurns(frequencies, elapsed);
    }

    void SetWeights(const Group& group, size_t symbol) {
        const bool shared = Shared(&Correlation::index);
        for (size_t lane = 0; lane < (shared ? 1 : kLanes); ++lane) {
            const Sample* row =
                &group.weights[(lanes_[lane].index * group.windows.size() + symbol) * length_];
            for (size_t k = 0; k < length_; ++k) {
                if (shared) {
                    StoreRow(Splat(row[k]), weights_.get(), k);
                } else {
                    SetLane(row[k], weights_.get(), k, lane);
                }
            }
        }
    }

    // Leaves each antenna's channel by subcarrier, with unit energy, and their summed power.
    // Returns how many antennas are not silent.
    V Equalise(const Correlator& correlator, const Group& group) {
        const size_t antennas = correlator.antennas;
        const int64_t window = group.windows[0];
        ChooseAntennas([&](const Sample* start, size_t r) {
            return LiveAntenna(start + window * antennas, length_, antennas, r, used_);
        });
        // The cells replace the samples, which spares the cache.
        Gather(antennas, window, true, cells_.get());
        Reals frequencies;
        for (size_t lane = 0; lane < kLanes; ++lane)
            frequencies.lanes[lane] = lanes_[lane].frequency;
        SetTurns(frequencies, 0);
        SetWeights(group, 0);
        V live = Splat(0.0f);
        for (size_t r = 0; r < used_; ++r) {
            float* cells = CellsOf(r);
            const V scale = UnitScale(cells, length_);
            const auto scaled = [=](size_t n) HWY_ATTR { return Times(LoadRow(cells, n), scale); };
            live = live + Normalise(cells, Demodulate(scaled, false, cells));
        }
        return live;
    }

    // The same for each beam. The symbols add in amplitude, which they can because a beam's channel
    // merely turns between them.
    V Join(const Correlator& correlator, const Group& group) {
        const float* steering = steering_.get();
        const size_t width = width_, step = stride_ * kRow;
        V live = Splat(0.0f);
        for (size_t s = 0; s < group.windows.size(); ++s) {
            Gather(correlator.antennas, group.windows[s], false, samples_.get());
            SetWeights(group, s);
            for (size_t r = 0; r < used_; ++r) {
                Steer(r, group.windows[s] - group.windows[0]);
                const float* cluster = samples_.get() + r / width * width * step;
                const auto beam = [=](size_t n) HWY_ATTR {
                    C sum = ZeroC();
                    for (size_t q = 0; q < width; ++q)
                        sum = TimesPlus(LoadRow(cluster + q * step, n), LoadRow(steering, q), sum);
                    return sum;
                };
                const V energy = Demodulate(beam, s > 0, CellsOf(r));
                if (s + 1 == group.windows.size())
                    live = live + Normalise(CellsOf(r), energy, Weight(r));
            }
        }
        return live;
    }

    // Writes a symbol's weighted spectrum to `cells`, or adds it. Returns their energy.
    template <typename Source>
    HWY_INLINE V Demodulate(Source source, bool add, float* cells) {
        const float *turns = turns_.get(), *weights = weights_.get();
        float* spectrum = result_.get();
        const auto mixed = [=](size_t n) HWY_ATTR { return Times(source(n), LoadRow(turns, n)); };
        fft_.Transform(mixed, length_, spectrum);
        V energy = Splat(0.0f);
        for (size_t k = 0; k < length_; ++k) {
            C channel = Times(LoadRow(spectrum, k), LoadRow(weights, k));
            if (add) channel = Plus(channel, LoadRow(cells, k));
            energy = energy + PowerPlus(channel, Splat(0.0f));
            StoreRow(channel, cells, k);
        }
        return energy;
    }

    V Weight(size_t r) const {
        Reals weights;
        for (size_t lane = 0; lane < kLanes; ++lane) weights.lanes[lane] = beams_[lane][r].weight;
        return Get(weights);
    }

    // Returns the `wanted` energy, or 0 in silence.
    V Normalise(float* cells, V energy, V wanted = Splat(1.0f)) {
        const V gain = hn::Sqrt(wanted * Inverse(energy));
        for (size_t k = 0; k < length_; ++k) {
            const C channel = Times(LoadRow(cells, k), gain);
            StoreRow(channel, cells, k);
            Put(PowerPlus(channel, Get(powers_[k])), powers_[k]);
        }
        return energy * gain * gain;
    }

    // Sets each subcarrier's limiting gain, and returns the inverse of the energy that is left.
    V Limit(const Group& group, V live) {
        const V zero = Splat(0.0f), mean = live / Splat(static_cast<float>(group.carriers.size()));
        V weak_power = zero, weak_count = zero, energy = zero;
        for (int k : group.carriers) {
            const V power = Get(powers_[k]);
            weak_power = weak_power + hn::IfThenElseZero(power <= mean, power);
            weak_count = weak_count + hn::IfThenElseZero(power <= mean, Splat(1.0f));
        }
        // Rounding can put every subcarrier of a flat channel above the mean.
        const V level = hn::IfThenElse(weak_count > zero, weak_power * Inverse(weak_count), mean);
        for (size_t k = 0; k < length_; ++k) {
            const V power = Get(powers_[k]), limited = hn::Min(power, level * Splat(kCarrierLimit));
            energy = energy + limited;
            Put(hn::Sqrt(limited * Inverse(power)), gains_[k]);
        }
        return Inverse(energy);
    }

    // Without a pilot the subcarriers' phases are random. The profile's spread then follows from
    // how alike neighbouring subcarriers are across the antennas, and how uneven in power.
    V IndependentValues(const Correlator& correlator, const Group& group, V live, V scale) {
        const size_t count = group.carriers.size();
        const size_t lag = std::max(1L, std::lround(kTypicalLag * correlator.period /
                                                    (correlator.taps * correlator.sparsity)));
        V likeness = Splat(0.0f);
        for (size_t i = 0; i < count; ++i) {
            const int k = group.carriers[i],
                      other = group.carriers[(i + std::min(lag, count / 2)) % count];
            C product = ZeroC();
            for (size_t r = 0; r < used_; ++r) {
                product =
                    ConjTimesPlus(LoadRow(CellsOf(r), other), LoadRow(CellsOf(r), k), product);
            }
            likeness =
                PowerPlus(Times(product, Get(gains_[k]) * Get(gains_[other]) * scale), likeness);
        }
        return hn::Min(Inverse(likeness), live * Splat(static_cast<float>(count)));
    }

    void AddProfile(size_t period, size_t groups) {
        const Reals* gains = gains_.data();
        std::fill(powers_.begin(), powers_.end(), Reals{});
        for (size_t r = 0; r < used_; ++r) {
            // The forward transform of the conjugate has the power of the inverse transform.
            const auto limited = [=, cells = CellsOf(r)](size_t k) HWY_ATTR {
                return Conjugate(Times(LoadRow(cells, k), Get(gains[k])));
            };
            fft_.Transform(limited, period, result_.get());
            for (size_t d = 0; d < period; ++d) {
                Put(PowerPlus(LoadRow(result_.get(), d), Get(powers_[d])), powers_[d]);
            }
        }
        V total = Splat(0.0f);
        for (size_t d = 0; d < period; ++d) total = total + Get(powers_[d]);
        const V unit = Inverse(total * Splat(static_cast<float>(groups)));
        for (size_t d = 0; d < period; ++d)
            Put(hn::MulAdd(Get(powers_[d]), unit, Get(profile_[d])), profile_[d]);
    }

    const size_t length_;
    const size_t stride_;  // rows between antennas: odd, so that they spread over the cache's sets
    size_t used_ = 0;      // antennas or beams
    size_t width_ = 0;     // of a cluster
    Fft fft_;
    Correlation lanes_[kLanes];
    std::vector<const Sample*> sources_;
    std::vector<Sample> packed_;  // (lanes, samples, antennas)
    Scratch cells_;               // (antennas, samples), and then (antennas, subcarriers)
    Scratch samples_;             // (antennas, samples) that beams are formed from
    Scratch turns_, weights_, result_;
    std::vector<Reals> powers_;   // by subcarrier, and then by delay
    std::vector<Reals> gains_;    // by subcarrier
    std::vector<Reals> profile_;  // by delay
    Scratch steering_;            // one beam's weights
    std::vector<Beam> beams_[kLanes];
};

}  // namespace

void Measure(const Correlator& correlator, const Correlation* correlations, size_t count,
             size_t used, float* profiles, float* trials) {
    Profiler& profiler =
        WorkerFor<Profiler>(correlator.subcarriers, correlator.steered ? used + kCluster : used);
    for (size_t first = 0; first < count; first += kLanes) {
        profiler.Run(correlator, correlations + first, std::min(kLanes, count - first), used,
                     profiles + first * correlator.period, trials + first);
    }
}

}  // namespace gr::dopplerbeam::sync::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::dopplerbeam::sync {

HWY_EXPORT(Measure);

void measure(const Correlator& correlator, const Correlation* correlations, size_t count,
             size_t used, float* profiles, float* trials) {
    HWY_DYNAMIC_DISPATCH(Measure)(correlator, correlations, count, used, profiles, trials);
}

}  // namespace gr::dopplerbeam::sync
#endif
