// Each lane takes one symbol of a subframe.
#include <gnuradio/dopplerbeam/lte.h>

#include <cmath>
#include <utility>

#include "targets.h"
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "lte/cut.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

#include "fft-inl.h"
#include "opaque/symbols-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::dopplerbeam::lte::HWY_NAMESPACE {

using namespace dopplerbeam::HWY_NAMESPACE::lanes;

class Cutter {
public:
    Cutter(const Stream& stream, const Cut& cut)
        : s_(stream),
          c_(cut),
          apart_(cut.length + 1),
          forward_(cut.length),
          inverse_(cut.size),
          turns_(cut.length),
          sums_(stream.antennas),
          powers_(stream.antennas) {
        rows_ = KeptRows<Cutter>((stream.antennas + 2) * apart_);
        ramp_ = rows_ + stream.antennas * apart_ * kRow;
        spectrum_ = ramp_ + apart_ * kRow;
        FillTurns(0, -cut.cycles, turns_);
        for (size_t i = 0; i < cut.probes; ++i) {
            const uint32_t place = cut.places[i], size = cut.size;
            probes_.push_back({place / size, place % size});
        }
    }

    // The symbols of a subframe from `first`, as many as there are lanes.
    void Run(size_t subframe, size_t first) {
        const size_t used = std::min(kLanes, c_.symbols - first), antennas = s_.antennas;
        const double* windows = c_.windows + subframe * c_.symbols + first;
        ToLanes([&](size_t lane) { return s_.samples + std::llrint(windows[lane]) * antennas; },
                used, c_.length, antennas, apart_, rows_);
        FillRamp(windows, used);
        for (size_t a = 0; a < antennas; ++a) {
            float* rows = rows_ + a * apart_ * kRow;
            Prepare(rows, a, used);
            Analyse(rows);
            const float root = std::sqrt(1.0f * c_.size);
            Complex* probed = c_.probed + subframe * c_.probes * antennas + a;
            for (size_t i = 0; i < probes_.size(); ++i) {
                const size_t lane = probes_[i].symbol - first;
                if (lane < used)
                    probed[i * antennas] = LaneOf(spectrum_, probes_[i].bin, lane) * root;
            }
            Synthesise(rows);
        }
        FromLanes(rows_, used, c_.size, antennas, apart_,
                  c_.samples + (subframe * c_.symbols + first) * c_.size * antennas);
    }

    void Finish(size_t subframe) {
        const double count = c_.symbols * c_.length;
        for (size_t a = 0; a < s_.antennas; ++a) {
            c_.means[subframe * s_.antennas + a] = Complex(std::exchange(sums_[a], 0) / count);
            c_.powers[subframe * s_.antennas + a] = std::exchange(powers_[a], 0) / count;
        }
    }

private:
    struct Probe {
        uint32_t symbol, bin;
    };

    static float Signed(size_t bin, size_t size) {
        return static_cast<int>(bin < size / 2 ? bin : bin - size);
    }

    // What turns each subcarrier to the exact time, and to the carrier's phase there.
    HWY_NOINLINE void FillRamp(const double* windows, size_t used) {
        HWY_ALIGN float slopes[kLanes] = {}, phases[kLanes] = {};
        for (size_t lane = 0; lane < used; ++lane) {
            const double whole = std::rint(windows[lane]), phase = c_.phase + c_.cycles * whole;
            slopes[lane] = (windows[lane] - whole) / c_.length;
            phases[lane] = std::floor(phase) - phase;
        }
        const V slope = hn::Load(D(), slopes), phase = hn::Load(D(), phases);
        const V scale = Splat(1 / std::sqrt(1.0f * c_.length * c_.size));
        constexpr size_t kRun = kSizeMultiple / 2;
        C steps[kRun];
        for (size_t i = 0; i < kRun; ++i)
            steps[i] = Times(Cis(hn::Mul(slope, Splat(1.0f * i))), scale);
        for (size_t k = 0; k < c_.size; k += kRun) {
            const C start = Cis(hn::MulAdd(slope, Splat(Signed(k, c_.size)), phase));
            for (size_t i = 0; i < kRun; ++i) StoreRow(Times(start, steps[i]), ramp_, k + i);
        }
    }

    // Takes the DC and the carrier off an antenna's rows, and measures them.
    HWY_NOINLINE void Prepare(float* rows, size_t antenna, size_t used) {
        const C dc = Splat(s_.dc[antenna]);
        const Complex* turns = turns_.data();
        C sum = ZeroC();
        V power = hn::Zero(D());
        for (size_t n = 0, length = c_.length; n < length; ++n) {
            const C x = Minus(LoadRow(rows, n), dc);
            sum = Plus(sum, x), power = hn::Add(power, Dot(x, x));
            StoreRow(Times(x, Splat(turns[n])), rows, n);
        }
        const auto real = hn::FirstN(D(), used);
        sums_[antenna] +=
            Total({hn::IfThenElseZero(real, sum.re), hn::IfThenElseZero(real, sum.im)});
        powers_[antenna] += Total(hn::IfThenElseZero(real, power));
    }

    HWY_NOINLINE void Analyse(const float* rows) {
        const size_t half = c_.size / 2, dropped = c_.length - c_.size;
        forward_.Transform([=](size_t n) HWY_ATTR { return LoadRow(rows, n); },
                           [=, ramp = ramp_, to = spectrum_](size_t k, C x) HWY_ATTR {
                               if (k - half < dropped) return;
                               const size_t bin = k < half ? k : k - dropped;
                               StoreRow(Times(x, LoadRow(ramp, bin)), to, bin);
                           });
    }

    HWY_NOINLINE void Inverse(float* rows) {
        inverse_.Inverse([from = spectrum_](size_t k) HWY_ATTR { return LoadRow(from, k); },
                         [=](size_t n, C x) HWY_ATTR { StoreRow(x, rows, n); });
    }

    // A wrong clock also stretches each symbol, which its slope undoes.
    void Synthesise(float* rows) {
        Inverse(rows);
        if (c_.stretch == 0) return;
        const size_t size = c_.size;
        for (size_t k = 0; k < size; ++k) {
            const Complex rate(0, 2 * M_PI * Signed(k, size) / size);
            StoreRow(Times(LoadRow(spectrum_, k), Splat(rate)), spectrum_, k);
        }
        Inverse(spectrum_);  // Its first pass has read all before its last writes.
        for (size_t n = 0; n < size; ++n) {
            const V late = Splat(static_cast<float>(c_.stretch * (n - size / 2.0)));
            StoreRow(TimesPlus(LoadRow(spectrum_, n), late, LoadRow(rows, n)), rows, n);
        }
    }

    const Stream& s_;
    const Cut& c_;
    const size_t apart_;
    Fft forward_, inverse_;
    std::vector<Complex> turns_;
    std::vector<Probe> probes_;
    std::vector<std::complex<double>> sums_;
    std::vector<double> powers_;
    float *rows_, *ramp_, *spectrum_;
};

void CutSubframes(const Stream& stream, const Cut& cut) {
    Cutter cutter(stream, cut);
    for (size_t subframe = 0; subframe < cut.subframes; ++subframe) {
        for (size_t first = 0; first < cut.symbols; first += kLanes) cutter.Run(subframe, first);
        cutter.Finish(subframe);
    }
}

}  // namespace gr::dopplerbeam::lte::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::dopplerbeam::lte {

HWY_EXPORT(CutSubframes);

void cut(const Stream& stream, const Cut& cut) { HWY_DYNAMIC_DISPATCH(CutSubframes)(stream, cut); }

}  // namespace gr::dopplerbeam::lte
#endif
