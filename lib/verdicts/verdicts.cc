#include <gnuradio/dopplerbeam/verdicts.h>

#include <cmath>

namespace gr::dopplerbeam::verdicts {
namespace {

using namespace tracking;

// A NaN marks a frame that failed, so it must survive.
double larger(double a, double b) { return a > b || std::isnan(a) ? a : b; }

double determinant(const Symmetric& m) { return m.dd * m.oo - m.dO * m.dO; }

Pair solve(const Symmetric& m, const Pair& right) {
    return {(m.oo * right.doppler - m.dO * right.offset) / determinant(m),
            (m.dd * right.offset - m.dO * right.doppler) / determinant(m)};
}

Evidence evidence_of(const Weighing& w, const Totals& totals) {
    const double precision = 1.0 / totals[kResidual], drift = totals[kPhaseDrift] + w.lead.offset;
    const Symmetric c{totals[kSecondMoment] * w.curvature.dd * precision,
                      totals[kFirstMoment] * w.curvature.dO * precision,
                      totals[kPower] * w.curvature.oo * precision};
    const double scale = w.gradient * precision;
    const Pair gradient{
        totals[kDopplerGradient] * scale + c.dd * w.lead.doppler + c.dO * drift - w.freedom,
        totals[kOffsetGradient] * scale + c.dO * w.lead.doppler + c.oo * drift};
    const Symmetric whole{c.dd + w.prior, c.dO, c.oo + w.prior};
    const Pair step = solve(whole, gradient);
    const double gained = step.doppler * gradient.doppler + step.offset * gradient.offset;
    const double across = step.doppler * step.doppler * determinant(whole) / whole.oo;
    return {c, gradient, step, (across + w.within_symbols * gained) / 2};
}

Verdict verdict_on(const Usual& usual, const Totals& totals, double loss) {
    const double energy = totals[kEnergy], residual = totals[kResidual], signal = energy - residual;
    const double whole = usual.signal + usual.residual;
    const double beyond_share = residual - energy * usual.residual / whole;
    const double excess = -larger(-beyond_share, usual.residual - residual);
    const double lost = usual.lost_share * signal, slack = usual.ici * signal;
    const bool faded = signal <= usual.faded_share * usual.signal && beyond_share >= lost;
    const bool good = excess <= larger(usual.scatter, lost) + 2 * slack && !faded &&
                      energy > usual.sunken_share * whole && signal > 0 && residual > 0;
    const bool excessive = excess > 3 * usual.scatter + usual.own_share * signal + slack;
    return {!good, excessive, excessive || loss > usual.harmless, false};
}

}  // namespace

void weigh(const Weighing& weighing, const Totals* totals, size_t frames, Evidence* evidence) {
    for (size_t f = 0; f < frames; ++f) evidence[f] = evidence_of(weighing, totals[f]);
}

void judge(const Usual& usual, const Totals* totals, const Evidence* evidence, size_t frames,
           const float* residuals, size_t step, const double* quiet, size_t antennas,
           Verdict* verdicts) {
    for (size_t f = 0; f < frames; ++f, residuals += step) {
        verdicts[f] = verdict_on(usual, totals[f], evidence[f].loss);
        for (size_t r = 0; r < antennas; ++r)
            verdicts[f].revived |= residuals[r] > 0 && residuals[r] < quiet[r];
    }
}

bool describe(const Past& past, const Levels& levels, const Totals* totals,
              const Evidence* evidence, size_t frames, size_t cells, float* variances,
              double* columns, bool* erased) {
    const Symmetric& shared = past.information;
    const Symmetric own{shared.dd - shared.dO * shared.dO / shared.oo, 0, past.prior};
    const auto decibels = [&](double x) { return 10 * std::log10(larger(x, levels.least_ratio)); };
    bool any = false;
    for (size_t f = 0; f < frames; ++f) {
        const Symmetric& before = std::abs(totals[f][kPhaseDrift]) > past.own_drift ? own : shared;
        const Symmetric& now = evidence[f].curvature;
        const Symmetric both{before.dd + now.dd, before.dO + now.dO, before.oo + now.oo};
        const Pair step = solve(both, evidence[f].gradient);
        const auto deviation = [&](double other, double doubt) {
            return std::sqrt(std::abs(other * past.scatter / determinant(both)) + doubt * doubt);
        };
        const double energy = totals[f][kEnergy], residual = totals[f][kResidual];
        const double unexplained = residual / levels.residual_share;
        const double noise = larger(unexplained * levels.noise_share, levels.least_ratio * energy);
        double row[kColumns] = {past.value.doppler + step.doppler,
                                past.value.offset + step.offset,
                                deviation(both.oo, past.doubt.doppler),
                                deviation(both.dd, past.doubt.offset),
                                decibels((energy - unexplained) / noise * levels.gain),
                                decibels(totals[f][kError])};
        erased[f] = false;
        for (double value : row) erased[f] |= !std::isfinite(value);
        any |= erased[f];
        if (residual <= 0) row[4] = NAN;
        for (size_t c = 0; c < kColumns; ++c) columns[c * frames + f] = erased[f] ? NAN : row[c];
    }
    const float most = levels.erased_variance;
    for (size_t i = 0; i < frames * cells; ++i)
        variances[i] = variances[i] > most ? most : variances[i];
    return any;
}

}  // namespace gr::dopplerbeam::verdicts
