// The eigenvector of each small Hermitian matrix's least eigenvalue, by Jacobi's rotations with a
// frame in each lane.
#include <gnuradio/dopplerbeam/paper.h>

#include "targets.h"
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "paper/least_mode.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

#include "lanes-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::dopplerbeam::paper::HWY_NAMESPACE {

using namespace dopplerbeam::HWY_NAMESPACE::lanes;

class Jacobi {
public:
    explicit Jacobi(size_t size) : size_(size), rows_(AllocateRows(2 * size * size)) {}

    // Takes up to kLanes matrices, each on a scale where its largest part is 1.
    void Load(const Complex* matrices, size_t count) {
        const size_t entries = size_ * size_;
        float* rows = rows_.get();
        ClearRows(rows, 0, 2 * entries);
        for (size_t lane = 0; lane < count; ++lane) {
            for (size_t i = 0; i < entries; ++i) {
                rows[i * kRow + lane] = matrices[lane * entries + i].real();
                rows[i * kRow + kLanes + lane] = matrices[lane * entries + i].imag();
            }
        }
        V largest = Splat(kTiny);
        for (size_t i = 0; i < entries; ++i) {
            const C x = LoadRow(rows, i);
            largest = hn::Max(largest, hn::Max(hn::Abs(x.re), hn::Abs(x.im)));
        }
        const V scale = hn::Div(Splat(1.0f), largest);
        for (size_t i = 0; i < entries; ++i) StoreRow(Times(LoadRow(rows, i), scale), rows, i);
        for (size_t i = 0; i < size_; ++i) StoreRow(Splat(Complex(1)), rows, At(size_ + i, i));
    }

    // A lane that is done is turned by no angle, so its result does not depend on the others.
    void Diagonalise() {
        for (size_t sweep = 0, turned = 1; turned && sweep < kMostSweeps; ++sweep) {
            turned = 0;
            for (size_t q = 1; q < size_; ++q) {
                for (size_t p = 0; p < q; ++p) turned += Rotate(p, q);
            }
        }
    }

    void Store(Complex* modes, size_t count) const {
        for (size_t lane = 0; lane < count; ++lane) {
            const float* rows = rows_.get() + lane;
            size_t least = 0;
            for (size_t i = 1; i < size_; ++i) {
                if (rows[At(i, i) * kRow] < rows[At(least, least) * kRow]) least = i;
            }
            for (size_t i = 0; i < size_; ++i) {
                const float* entry = rows + At(size_ + i, least) * kRow;
                modes[lane * size_ + i] = {entry[0], entry[kLanes]};
            }
        }
    }

private:
    static constexpr size_t kMostSweeps = 20;
    static constexpr float kTiny = 1e-30f, kNegligible = 1e-8f;

    // The matrix's rows are followed by those of its eigenvectors.
    size_t At(size_t row, size_t column) const { return row * size_ + column; }

    // Clears entry (p, q), and says whether any lane needed it.
    bool Rotate(size_t p, size_t q) {
        float* rows = rows_.get();
        const C entry = LoadRow(rows, At(p, q));
        const V power = Dot(entry, entry), zero = hn::Zero(D()), one = Splat(1.0f);
        const auto needed = hn::Gt(power, Splat(kNegligible * kNegligible));
        if (hn::AllFalse(D(), needed)) return false;
        const V upper = LoadRow(rows, At(p, p)).re, lower = LoadRow(rows, At(q, q)).re;
        const V half = hn::Mul(hn::Sub(lower, upper), Splat(0.5f));
        const V root = hn::CopySign(hn::Sqrt(hn::MulAdd(half, half, power)), half);
        // The angle's tangent, over the entry's magnitude.
        const V slope = hn::IfThenElseZero(needed, hn::Div(one, hn::Add(half, root)));
        const V shift = hn::Mul(slope, power);
        const V cosine = hn::Div(one, hn::Sqrt(hn::MulAdd(slope, shift, one)));
        const C sine = Times(entry, hn::Mul(slope, cosine));
        for (size_t row = 0; row < 2 * size_; ++row) {
            if (row == p || row == q) continue;
            const C x = LoadRow(rows, At(row, p)), y = LoadRow(rows, At(row, q));
            const C left = Minus(Times(x, cosine), ConjTimes(sine, y));
            const C right = TimesPlus(x, sine, Times(y, cosine));
            StoreRow(left, rows, At(row, p));
            StoreRow(right, rows, At(row, q));
            if (row >= size_) continue;
            StoreRow({left.re, hn::Neg(left.im)}, rows, At(p, row));
            StoreRow({right.re, hn::Neg(right.im)}, rows, At(q, row));
        }
        const C kept{hn::IfThenZeroElse(needed, entry.re), hn::IfThenZeroElse(needed, entry.im)};
        StoreRow(kept, rows, At(p, q));
        StoreRow({kept.re, hn::Neg(kept.im)}, rows, At(q, p));
        StoreRow({hn::Sub(upper, shift), zero}, rows, At(p, p));
        StoreRow({hn::Add(lower, shift), zero}, rows, At(q, q));
        return true;
    }

    size_t size_;
    Scratch rows_;
};

void LeastMode(const Complex* matrices, size_t frames, size_t size, Complex* modes) {
    Jacobi jacobi(size);
    for (size_t first = 0; first < frames; first += kLanes) {
        const size_t count = std::min(kLanes, frames - first);
        jacobi.Load(matrices + first * size * size, count);
        jacobi.Diagonalise();
        jacobi.Store(modes + first * size, count);
    }
}

}  // namespace gr::dopplerbeam::paper::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::dopplerbeam::paper {

HWY_EXPORT(LeastMode);

void least_mode(const Complex* matrices, size_t frames, size_t size, Complex* modes) {
    HWY_DYNAMIC_DISPATCH(LeastMode)(matrices, frames, size, modes);
}

}  // namespace gr::dopplerbeam::paper
#endif
