// Between the antennas and the beams, for any steering matrix.
#if defined(DOPPLERBEAM_TRACKING_ANTENNAS_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef DOPPLERBEAM_TRACKING_ANTENNAS_INL_H
#undef DOPPLERBEAM_TRACKING_ANTENNAS_INL_H
#else
#define DOPPLERBEAM_TRACKING_ANTENNAS_INL_H
#endif

#include "tracking/beam_plan.h"
#include "tracking/matrices-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::dopplerbeam::tracking::HWY_NAMESPACE {

// A symbol goes through the array in runs of this many samples, which stay in the nearest cache.
constexpr size_t kRun = 8;

// Samples are (rows, BeamPlan::columns), and beams (rows, beams): both in time. Only `measure`
// takes more rows than a run.
class Antennas {
public:
    virtual ~Antennas() = default;
    virtual void allocate(Arena& arena) = 0;
    virtual void calibrate(const Complex* scales) = 0;
    // Calibrates samples of a batch.
    virtual void load(const Complex* symbol, Matrix samples) const = 0;
    // Returns the samples' weighted energy.
    virtual float form_beams(Matrix samples, size_t weighting, Matrix beams) const = 0;
    // It may spoil `beams`.
    virtual void sum_beams(Matrix beams, Matrix samples) const = 0;
    // Adds to (3, antennas) `sums`: Σ conj(samples - residual) residual, and Σ |residual|².
    virtual void measure(Matrix samples, Matrix residual, float* sums) const = 0;
};

// The sums of Antennas::measure for a vector's worth of antennas, which read(matrix, row) gives.
class ResidualSums {
public:
    template <class Read>
    HWY_INLINE ResidualSums(const Matrix& samples, const Matrix& residual, Read read) {
        C products = ZeroC();
        V power = hn::Zero(d);
        for (size_t n = 0; n < samples.rows; ++n) {
            const C error = read(residual, n);
            products = Plus(products, ConjTimes(Minus(read(samples, n), error), error));
            power = hn::Add(power, Norm(error));
        }
        Put(products.re, lanes_[0]), Put(products.im, lanes_[1]), Put(power, lanes_[2]);
    }

    void add(size_t lane, float* sums, size_t stride) const {
        for (size_t i = 0; i < 3; ++i) sums[i * stride] += lanes_[i][lane];
    }

private:
    HWY_ALIGN float lanes_[3][kLanes];
};

class AnyAntennas final : public Antennas {
public:
    explicit AnyAntennas(const BeamPlan& plan) : plan_(plan) {}

    void allocate(Arena& arena) override {
        parts_ = arena.matrix(2 * kRun, plan_.beams);
        scales_ = arena.matrix(1, plan_.antennas);
    }

    void calibrate(const Complex* scales) override {
        for (size_t r = 0; r < plan_.antennas; ++r) scales_.set(0, r, scales[r]);
    }

    void load(const Complex* symbol, const Matrix samples) const override {
        const size_t antennas = plan_.antennas;
        for (size_t n = 0; n < samples.rows; ++n, symbol += antennas) {
            size_t r = 0;
            for (; r + kLanes <= antennas; r += kLanes)
                Put(Times(LoadComplex(symbol + r), Get(scales_, 0, r)), samples, n, r);
            for (; r < antennas; ++r) samples.set(n, r, symbol[r] * scales_.at(0, r));
        }
    }

    float form_beams(const Matrix samples, size_t weighting, const Matrix beams) const override {
        const size_t antennas = plan_.antennas, floats = 2 * plan_.beams;
        const Matrix parts = parts_;  // the beams of the samples' real parts, and of the imaginary
        Multiply({samples.data, samples.width, 1, antennas,
                  plan_.to_beams + weighting * antennas * floats, floats, parts.data},
                 2 * samples.rows);
        Fill(beams, [=](size_t n, size_t q)
                        HWY_ATTR { return PlusJ(Get(parts, 2 * n, q), Get(parts, 2 * n + 1, q)); });
        const float* weights = plan_.mixing + weighting * samples.width;
        const auto power = [=](size_t n, size_t r) HWY_ATTR {
            return hn::Mul(Get(weights + r), Norm(Get(samples, n, r)));
        };
        return SumOver(samples, power);
    }

    void sum_beams(const Matrix beams, const Matrix samples) const override {
        const size_t floats = 2 * beams.width, width = samples.width;
        const Product all{beams.data,        floats,    1,           floats,
                          plan_.to_antennas, 2 * width, samples.data};
        for (size_t part : {size_t{0}, width})
            Multiply(all, samples.rows, part, part + plan_.antennas);
    }

    void measure(const Matrix samples, const Matrix residual, float* sums) const override {
        const size_t antennas = plan_.antennas;
        for (size_t first = 0; first < antennas; first += kLanes) {
            const ResidualSums found(samples, residual, [=](const Matrix& m, size_t n) HWY_ATTR {
                return Get(m, n, first);
            });
            for (size_t r = first; r < HWY_MIN(first + kLanes, antennas); ++r)
                found.add(r - first, sums + r, antennas);
        }
    }

private:
    const BeamPlan& plan_;
    Matrix parts_, scales_;
};

}  // namespace gr::dopplerbeam::tracking::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
