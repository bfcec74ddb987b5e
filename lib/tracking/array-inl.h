// Between a symbol's samples on the antennas and its spectrum on the Doppler-compensated beams.
#if defined(DOPPLERBEAM_TRACKING_ARRAY_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef DOPPLERBEAM_TRACKING_ARRAY_INL_H
#undef DOPPLERBEAM_TRACKING_ARRAY_INL_H
#else
#define DOPPLERBEAM_TRACKING_ARRAY_INL_H
#endif

#include <cmath>

#include "fft-inl.h"
#include "tracking/folded-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::dopplerbeam::tracking::HWY_NAMESPACE {

// Spectra are (subcarriers, beams).
class MovingArray {
public:
    explicit MovingArray(const BeamPlan& plan)
        : plan_(plan),
          folded_(plan),
          any_(plan),
          antennas_(plan.folded ? static_cast<Antennas&>(folded_) : any_),
          fft_(plan.subcarriers),
          turns_(2 * plan.beams) {}

    void allocate(Arena& arena) {
        rotation_ = arena.matrix(plan_.subcarriers, plan_.beams);
        beams_ = arena.matrix(plan_.subcarriers, plan_.beams);
        antennas_.allocate(arena);
        frequencies_ = arena.floats(plan_.beams);
    }

    Antennas& antennas() const { return antennas_; }

    // What a vector of beams, from `q` on, turns by in `time` symbols without their prefixes.
    HWY_INLINE C turn(size_t q, float time) const {
        return Cis(hn::Mul(Get(frequencies_ + q), Splat(time)));
    }

    void tune(double offset) {
        if (offset == offset_) return;
        offset_ = offset;
        const size_t count = plan_.subcarriers, beams = plan_.beams;
        for (size_t q = 0; q < beams; ++q) {
            const double frequency = plan_.doppler * plan_.cosines[q] + offset,
                         rate = 2 * M_PI * frequency;
            frequencies_[q] = frequency;
            turns_[q] = std::polar(1 / std::sqrt(1.0 * count), -rate * (count - 1) / (2 * count));
            turns_[beams + q] = std::polar(1.0, rate / count);
        }
        for (size_t n = 0; n < count; ++n) {
            for (size_t q = 0; q < beams; ++q) {
                rotation_.set(n, q, Complex(turns_[q]));
                turns_[q] *= turns_[beams + q];
            }
        }
    }

    // Takes a symbol to the beams, and returns its weighted mean power. run(first, count) gives its
    // samples.
    template <class Run>
    HWY_INLINE float form_beams(size_t weighting, Run run) const {
        float energy = 0;
        for (size_t first = 0; first < beams_.rows; first += kRun) {
            const size_t count = std::min(kRun, beams_.rows - first);
            energy += antennas_.form_beams(run(first, count), weighting, beams_.from(first, count));
        }
        return energy / beams_.rows;
    }

    // Gives the spectrum of the beams that were formed.
    HWY_NOINLINE void transform(const Matrix spectrum) {
        const Matrix beams = beams_, rotation = rotation_;
        for (size_t q = 0; q < beams.width; q += kLanes) {
            fft_.Transform(
                [=](size_t n) HWY_ATTR { return ConjTimes(Get(rotation, n, q), Get(beams, n, q)); },
                [=](size_t k, C value) HWY_ATTR { Put(value, spectrum, k, q); });
        }
    }

    // Sends a row of `cells` through a channel's (subcarriers, beams) `response`, as far as the
    // beams.
    HWY_NOINLINE void send(const Matrix response, const Matrix cells) {
        const Matrix beams = beams_, rotation = rotation_;
        for (size_t q = 0; q < beams.width; q += kLanes) {
            fft_.Inverse([=](size_t k)
                             HWY_ATTR { return Times(Get(response, k, q), Splat(cells.at(0, k))); },
                         [=](size_t n, C value)
                             HWY_ATTR { Put(Times(value, Get(rotation, n, q)), beams, n, q); });
        }
    }

    // Fills a `run` with the samples from `first` on of what was sent. Each can be had once.
    Matrix sum_beams(size_t first, const Matrix& run) const {
        antennas_.sum_beams(beams_.from(first, run.rows), run);
        return run;
    }

private:
    const BeamPlan& plan_;
    FoldedAntennas folded_;
    AnyAntennas any_;
    Antennas& antennas_;
    Matrix rotation_, beams_;
    float* frequencies_;
    Fft fft_;
    std::vector<std::complex<double>> turns_;
    double offset_ = NAN;
};

}  // namespace gr::dopplerbeam::tracking::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
