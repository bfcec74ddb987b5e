// Calls of a few microseconds keep the GIL: to win it back from another thread would take longer.
#include <gnuradio/dopplerbeam/lte.h>
#include <pybind11/stl.h>

#include <algorithm>
#include <cstring>
#include <numeric>
#include <optional>
#include <tuple>
#include <vector>

#include "arrays.h"

// Some of these checks run over every bit of a subframe.
#if defined(__GNUC__) && !defined(__clang__)
#define DOPPLERBEAM_VECTORISED __attribute__((optimize("O3")))
#else
#define DOPPLERBEAM_VECTORISED
#endif

namespace gr::dopplerbeam::bindings {
namespace {

using namespace lte;

// What such a call may have of control regions, and of samples to correlate.
constexpr size_t kFewRows = 5, kFewSamples = 1 << 15;

DOPPLERBEAM_VECTORISED bool all_below(const int32_t* places, size_t count, int32_t limit) {
    int32_t signs = 0;
    for (size_t i = 0; i < count; ++i)
        signs |= places[i] | static_cast<int32_t>(limit - 1u - places[i]);
    return signs >= 0;
}

const int32_t* places_below(const py::array& places, py::ssize_t count, py::ssize_t limit) {
    const int32_t* values = input<int32_t>(places, "places", {count});
    if (limit > INT32_MAX || !all_below(values, places.size(), limit)) {
        throw py::value_error("places must be from 0 to " + std::to_string(limit - 1));
    }
    return values;
}

Stream stream_of(const py::array& block, const py::array& dc) {
    const auto* samples = input<Complex>(block, "block", {kAny, kAny});
    if (block.shape(1) == 0) throw py::value_error("block must have antennas");
    return {samples, size_t(block.shape(0)), size_t(block.shape(1)),
            input<Complex>(dc, "dc", {block.shape(1)})};
}

py::array bind_scan(const py::array& samples, const py::array& filters, const py::array& weights,
                    uint32_t period) {
    Scan s;
    s.weights = input<float>(weights, "weights", {kAny});
    s.count = weights.size(), s.period = period;
    s.samples = input<Complex>(samples, "samples", {kAny, py::ssize_t(s.count + kSegment - kHop)});
    s.filters = input<Complex>(filters, "filters", {kAny, kSegment});
    s.antennas = samples.shape(0), s.trials = filters.shape(0);
    if (!period || period % kHop || s.count % kHop)
        throw py::value_error("the period and the weights must be whole hops");
    py::array_t<float> surface({s.trials, s.period});
    s.surface = surface.mutable_data();
    {
        py::gil_scoped_release unlocked;
        scan(s);
    }
    return surface;
}

void bind_cut(const py::array& block, const py::array& dc, const py::array& windows, size_t length,
              double phase, double cycles, double stretch, const py::array& places,
              py::array samples, py::array probed, py::array means, py::array powers) {
    const Stream stream = stream_of(block, dc);
    Cut c;
    c.windows = input<double>(windows, "windows", {kAny, kAny});
    const py::ssize_t subframes = windows.shape(0), antennas = stream.antennas;
    c.subframes = subframes, c.symbols = windows.shape(1);
    c.samples = output<Complex>(samples, "samples", {subframes, windows.shape(1), kAny, antennas});
    const size_t size = samples.shape(2);
    if (!size || size > length || size % kSizeMultiple || length % kSizeMultiple) {
        throw py::value_error("size and length must be multiples of 16, and size no larger");
    }
    const auto inside = [&](double at) { return at >= 0 && at + length <= stream.count; };
    if (!windows.size() || !std::all_of(c.windows, c.windows + windows.size(), inside)) {
        throw py::value_error("windows must lie within the block");
    }
    c.length = length, c.size = size, c.phase = phase, c.cycles = cycles, c.stretch = stretch;
    c.places = places_below(places, kAny, c.symbols * size), c.probes = places.size();
    c.probed = output<Complex>(probed, "probed", {subframes, places.size(), antennas});
    c.means = output<Complex>(means, "means", {subframes, antennas});
    c.powers = output<float>(powers, "powers", {subframes, antennas});
    py::gil_scoped_release unlocked;
    cut(stream, c);
}

// Gives the sums and the powers, and then the profile's peaks before and from `split`, and its sum.
py::tuple bind_hear(py::array channel, const py::array& inverse, const py::array& levels,
                    uint16_t rows, uint16_t comb, const py::array& echoes, size_t split) {
    Probes p;
    const auto* columns = input<Complex>(echoes, "echoes", {kAny, kAny});
    const size_t ticks = echoes.shape(1);
    const py::ssize_t count = py::ssize_t{rows} * comb + echoes.shape(0);
    p.channel = output<Complex>(channel, "channel", {kAny, count, kAny});
    p.subframes = channel.shape(0), p.antennas = channel.shape(2);
    p.rows = rows, p.comb = comb, p.secondary = echoes.shape(0);
    p.inverse = input<Complex>(inverse, "inverse", {channel.shape(0), count});
    p.powers = input<float>(levels, "powers", {channel.shape(0), channel.shape(2)});
    if (!channel.size() || ticks % kSizeMultiple || split == 0 || split >= ticks) {
        throw py::value_error("there must be cells, and a multiple of 16 ticks around the split");
    }
    std::vector<std::complex<double>> sums(p.subframes);
    std::vector<double> powers(p.subframes);
    std::vector<float> echoed(ticks);
    hear(p, sums.data(), powers.data());
    profile(p, columns, ticks, echoed.data());
    py::list listed_sums(p.subframes), listed_powers(p.subframes);
    for (size_t i = 0; i < p.subframes; ++i) listed_sums[i] = sums[i], listed_powers[i] = powers[i];
    const auto middle = echoed.begin() + split;
    return py::make_tuple(listed_sums, listed_powers, *std::max_element(echoed.begin(), middle),
                          *std::max_element(middle, echoed.end()),
                          std::accumulate(echoed.begin(), echoed.end(), 0.0));
}

std::complex<double> bind_correlate(const py::array& block, const py::array& dc,
                                    const py::array& powers, const py::array& starts, int32_t shift,
                                    uint32_t length, uint32_t lag) {
    const Stream stream = stream_of(block, dc);
    const float* levels = input<float>(powers, "powers", {block.shape(1)});
    const double* firsts = input<double>(starts, "starts", {kAny, kAny});
    const int64_t last = block.shape(0) - length - lag;
    const size_t runs = starts.size();
    const auto inside = [=](double at) { return at + shift >= 0 && at + shift <= last; };
    if (!std::all_of(firsts, firsts + runs, inside)) {
        throw py::value_error("runs must lie within the block");
    }
    std::optional<py::gil_scoped_release> unlocked;
    if (runs * length * stream.antennas > kFewSamples) unlocked.emplace();
    return correlate(stream, levels, firsts, shift, runs, length, lag);
}

// Checks the conventional estimator's tables once, and keeps them alive.
class Interpolator {
public:
    Interpolator(uint16_t size, const py::array& starts, const py::array& bins, uint16_t cycle)
        : kept_{starts, bins}, cycle_(cycle) {
        t_.starts = places_below(starts, kAny, bins.size() + 1);
        t_.bins = places_below(bins, kAny, size);
        t_.size = size, t_.symbols = starts.size() - 1;
        if (!size || size % kSizeMultiple) throw py::value_error("size must be a multiple of 16");
        if (starts.size() < 2 || t_.starts[t_.symbols] != bins.size())
            throw py::value_error("starts must end with the bins");
    }

    void add_port(const py::array& symbols, const py::array& bins, const py::array& inverse,
                  const py::array& lines, const py::array& residual, double freedom) {
        Pilots port{};
        port.bins = input<int32_t>(bins, "bins", {kAny, kAny});
        const py::ssize_t rows = bins.shape(0), comb = bins.shape(1), all = t_.symbols;
        if (!bins.size() || size_t(comb) > t_.size || !all_below(port.bins, bins.size(), t_.size))
            throw py::value_error("there must be bins, and within the size");
        const py::ssize_t padded = (comb + kSizeMultiple - 1) / kSizeMultiple * kSizeMultiple;
        port.rows = rows, port.comb = comb, port.freedom = freedom;
        port.symbols = places_below(symbols, rows, all);
        port.inverse = input<Complex>(inverse, "inverse", {cycle_, rows, comb});
        port.lines = input<float>(lines, "lines", {kLines, all, rows});
        port.residual = input<Complex>(residual, "residual", {rows, comb, padded});
        kept_.insert(kept_.end(), {symbols, bins, inverse, lines, residual});
        t_.ports.push_back(port);
    }

    void add_design(size_t port, size_t design, const py::array& filters,
                    const py::array& freedoms) {
        if (port >= t_.ports.size() || design >= kDesigns)
            throw py::value_error("there is no such port or design");
        Pilots& own = t_.ports[port];
        const py::ssize_t rows = own.rows, comb = own.comb, size = t_.size;
        own.designs[design] = {input<Complex>(filters, "filters", {kSpans, rows, comb, size}),
                               input<double>(freedoms, "freedoms", {kSpans, kLines})};
        kept_.insert(kept_.end(), {filters, freedoms});
    }

    // Gives how many are done, and the design that the next lacks.
    std::pair<size_t, size_t> run(const py::array& samples, const py::array& indices,
                                  py::array cells, py::array variances, py::array snrs) const {
        const Interpolation tables = t_;  // Another thread may add a design meanwhile.
        const py::ssize_t symbols = t_.symbols, size = t_.size, ports = t_.ports.size();
        Subframes b;
        b.samples = input<Complex>(samples, "samples", {kAny, symbols, size, kAny});
        const py::ssize_t count = samples.shape(0), data = t_.starts[symbols];
        b.count = count, b.antennas = samples.shape(3);
        b.indices = input<int64_t>(indices, "indices", {count});
        b.cells = output<Complex>(cells, "cells", {count, ports, data});
        b.variances = output<float>(variances, "variances", {count, ports, data});
        b.snrs = output<double>(snrs, "snrs", {count});
        const auto outside = [this](int64_t index) { return index < 0 || index >= cycle_; };
        if (!ports || !b.antennas || std::any_of(b.indices, b.indices + count, outside))
            throw py::value_error("there must be ports and antennas, and indices within the cycle");
        py::gil_scoped_release unlocked;
        size_t lacking = 0;
        const size_t done = interpolate(tables, b, &lacking);
        return {done, lacking};
    }

private:
    Interpolation t_;
    std::vector<py::array> kept_;
    py::ssize_t cycle_;
};

// The matched filter's outputs for some subframes.
class Rows {
public:
    Rows(const py::array& cells, const py::array& variances) {
        first_.cells = input<Complex>(cells, "cells", {kAny, kAny, kAny});
        const py::ssize_t rows = cells.shape(0), ports = cells.shape(1), count = cells.shape(2);
        first_.variances = input<float>(variances, "variances", {rows, ports, count});
        if (ports != 1 && ports != 2 && ports != 4)
            throw py::value_error("there must be 1, 2 or 4 ports");
        rows_ = rows, first_.ports = ports, first_.count = count;
    }

    size_t cells() const { return first_.count; }

    // For so many `places`, all below `limit`.
    Matched at(size_t row, size_t places, size_t limit) const {
        if (row >= rows_) throw py::value_error("row must be one of the cells'");
        if (limit > first_.count) throw py::value_error("places must lie among the cells");
        if (first_.ports > 1 && places % 2) throw py::value_error("several ports need pairs");
        const size_t skipped = row * first_.ports * first_.count;
        return {first_.cells + skipped, first_.variances + skipped, first_.ports, first_.count};
    }

private:
    Matched first_;
    size_t rows_;
};

py::tuple bind_combine(const py::array& cells, const py::array& variances, size_t row,
                       const py::array& places) {
    const Rows rows(cells, variances);
    const int32_t* at = places_below(places, kAny, rows.cells());
    const size_t count = places.size();
    py::array_t<Complex> outputs(count);
    py::array_t<float> gains(count);
    combine(rows.at(row, count, 0), at, count, outputs.mutable_data(), gains.mutable_data());
    return py::make_tuple(outputs, gains);
}

// For each row, among the (sets, words, bits) `signs` of the set that it names.
py::list bind_likeliest_words(const py::array& cells, const py::array& variances,
                              const py::array& places, const py::array& signs,
                              const std::vector<size_t>& sets) {
    const Rows rows(cells, variances);
    const int32_t* at = places_below(places, kAny, rows.cells());
    const float* all = input<float>(signs, "signs", {kAny, kAny, 2 * places.size()});
    const size_t count = places.size(), words = signs.shape(1);
    py::list found(sets.size());
    for (size_t row = 0; row < sets.size(); ++row) {
        if (sets[row] >= size_t(signs.shape(0))) throw py::value_error("there is no such set");
        const float* own = all + sets[row] * words * 2 * count;
        found[row] = likeliest_word(rows.at(row, count, 0), at, count, own, words);
    }
    return found;
}

// Tables that are checked once, and kept alive. Their places lie below `limit`.
template <typename Tables>
struct Checked {
    Tables tables;
    size_t limit;
    std::vector<py::array> kept;
};

template <typename Tables>
using Jobs = std::vector<std::pair<size_t, const Checked<Tables>*>>;

template <typename Tables>
std::vector<Matched> rows_of(const Jobs<Tables>& jobs, const Rows& rows) {
    std::vector<Matched> matched;
    for (const auto& [row, job] : jobs) {
        if (!job) throw py::type_error("each row needs its tables");
        matched.push_back(rows.at(row, job->tables.count, job->limit));
    }
    return matched;
}

Checked<SearchSpace> make_space(const py::array& places, size_t limit, const py::array& signs,
                                uint16_t mask,
                                const std::vector<std::pair<py::array, py::array>>& formats) {
    Checked<SearchSpace> space{{}, limit, {places, signs}};
    SearchSpace& s = space.tables;
    s.places = places_below(places, kAny, limit), s.count = places.size(), s.mask = mask;
    s.signs = input<float>(signs, "signs", {2 * places.size()});
    for (const auto& [runs, order] : formats) {
        const int32_t* ends = input<int32_t>(runs, "runs", {kAny, 2});
        const size_t count = order.size();
        if (count % 3 || count / 3 <= 16 || count / 3 > 80)
            throw py::value_error("order must have three places for each of 17 to 80 bits");
        if (!all_below(ends, runs.size(), signs.size() + 1))
            throw py::value_error("runs must lie within the signs");
        s.formats.push_back(
            {ends, size_t(runs.shape(0)), places_below(order, kAny, count), count / 3});
        space.kept.insert(space.kept.end(), {runs, order});
    }
    return space;
}

py::list bind_find_messages(const py::array& cells, const py::array& variances,
                            const Jobs<SearchSpace>& jobs, size_t skipped) {
    const std::vector<Matched> matched = rows_of(jobs, Rows(cells, variances));
    std::vector<Message> messages(jobs.size());
    {
        std::optional<py::gil_scoped_release> unlocked;
        if (jobs.size() > kFewRows) unlocked.emplace();
        for (size_t i = 0; i < jobs.size(); ++i)
            messages[i] = find_message(matched[i], jobs[i].second->tables, skipped);
    }
    py::list found(jobs.size());
    for (size_t i = 0; i < jobs.size(); ++i) {
        const auto [tried, format, bits] = messages[i];
        const bool passed = format < jobs[i].second->tables.formats.size();
        found[i] = passed ? py::object(py::make_tuple(tried, format, bits)) : py::none();
    }
    return found;
}

Transport make_transport(uint8_t blocks, uint16_t bits, size_t f1, size_t f2, size_t windows,
                         uint32_t block_crc, uint32_t crc, size_t passes) {
    if (!blocks || bits % 8 || bits <= (blocks > 1 ? 48 : 24) || f1 >= bits || f2 >= bits)
        throw py::value_error(
            "code blocks must hold bytes beside their CRCs, and exceed f1 and f2");
    if (!windows || windows > kTurboWindows || bits % windows || bits / windows > kTurboMaxSteps)
        throw py::value_error("windows must be 1 to 16 equal parts of at most 4095 bits");
    return {blocks, {bits, f1, f2, windows, block_crc}, crc, passes};
}

py::object bytes_if(bool passed, const std::vector<uint8_t>& data) {
    if (!passed) return py::none();
    return py::bytes(reinterpret_cast<const char*>(data.data()), data.size());
}

py::object bind_decode(const Transport& transport, const py::array& heard) {
    const py::ssize_t blocks = transport.blocks, rows = transport.code.bits + 4;
    const float* values = input<float>(heard, "heard", {blocks, rows, 3});
    std::vector<uint8_t> data(transport.bytes());
    bool passed;
    {
        py::gil_scoped_release unlocked;
        passed = decode(values, transport, data.data());
    }
    return bytes_if(passed, data);
}

void require_depth(py::ssize_t depth) {
    if (depth != 2 && depth != 4 && depth != 6) throw py::value_error("depth must be 2, 4 or 6");
}

// `block` is its coding, with the scrambling and the places of its bits.
Checked<Allocation> make_allocation(
    const py::array& places, size_t limit, const py::array& kinds, py::ssize_t depth,
    const std::optional<std::tuple<Transport, py::array, py::array>>& block) {
    Checked<Allocation> allocation{{}, limit, {places, kinds}};
    Allocation& a = allocation.tables;
    require_depth(depth);
    const py::ssize_t count = places.size();
    a.places = places_below(places, kAny, limit), a.count = count, a.depth = depth;
    a.kinds = input<uint8_t>(kinds, "kinds", {count});
    if (block) {
        const auto& [transport, scrambling, where] = *block;
        a.transport = transport;
        a.scrambling = input<uint8_t>(scrambling, "scrambling", {count * depth});
        a.where = places_below(where, count * depth, transport.values());
        allocation.kept.insert(allocation.kept.end(), {scrambling, where});
    }
    return allocation;
}

// Gives all the cells and variances end to end, and each job's count of them with its block.
py::tuple bind_receive(const py::array& cells, const py::array& variances,
                       const Jobs<Allocation>& jobs, py::array memory) {
    const std::vector<Matched> matched = rows_of(jobs, Rows(cells, variances));
    double* sums = output<double>(memory, "memory", {2, 2});
    size_t total = 0;
    for (const auto& job : jobs) total += job.second->tables.count;
    py::array_t<Complex> equalised(total);
    py::array_t<float> errors(total);
    std::vector<std::vector<uint8_t>> blocks(jobs.size());
    Complex* to = equalised.mutable_data();
    float* beside = errors.mutable_data();
    {
        py::gil_scoped_release unlocked;
        for (size_t i = 0; i < jobs.size(); ++i) {
            const Allocation& allocation = jobs[i].second->tables;
            equalise(matched[i], allocation, sums, to, beside);
            if (allocation.transport.blocks) {
                blocks[i].resize(allocation.transport.bytes());
                if (!decode(to, beside, allocation, blocks[i].data())) blocks[i].clear();
            }
            to += allocation.count, beside += allocation.count;
        }
    }
    py::list results(jobs.size());
    for (size_t i = 0; i < jobs.size(); ++i) {
        results[i] =
            py::make_tuple(jobs[i].second->tables.count, bytes_if(!blocks[i].empty(), blocks[i]));
    }
    return py::make_tuple(equalised, errors, results);
}

py::array bind_demodulate(const py::array& cells, const py::array& variances, py::ssize_t depth,
                          const py::array& scrambling, const py::array& places, uint32_t codewords,
                          uint16_t rows) {
    const auto* values = input<Complex>(cells, "cells", {kAny});
    const py::ssize_t count = cells.size();
    const float* beside = input<float>(variances, "variances", {count});
    require_depth(depth);
    const uint8_t* bits = input<uint8_t>(scrambling, "scrambling", {count * depth});
    const size_t total = size_t{3} * codewords * rows;
    const int32_t* at = places_below(places, count * depth, total);
    py::array_t<float> heard({size_t{codewords}, size_t{rows}, size_t{3}});
    float* to = heard.mutable_data();
    {
        py::gil_scoped_release unlocked;
        std::memset(to, 0, total * sizeof(float));
        demodulate(values, beside, count, depth, bits, at, to);
    }
    return heard;
}

}  // namespace

PYBIND11_MODULE(lte, m) {
    m.attr("SEGMENT") = kSegment;
    m.attr("HOP") = kHop;
    m.def("scan", &bind_scan);
    m.def("cut", &bind_cut);
    m.def("hear", &bind_hear);
    m.def("correlate", &bind_correlate);
    m.attr("SIZE_MULTIPLE") = kSizeMultiple;
    m.attr("DESIGNS") = kDesigns;
    m.attr("DESIGN_STEP_DB") = kDesignStepDb;
    m.attr("CLEANEST") = kCleanest;
    py::class_<Interpolator>(m, "Interpolator")
        .def(py::init<uint16_t, const py::array&, const py::array&, uint16_t>())
        .def("add_port", &Interpolator::add_port)
        .def("add_design", &Interpolator::add_design)
        .def("run", &Interpolator::run);
    m.def("combine", &bind_combine);
    m.def("likeliest_words", &bind_likeliest_words);
    py::class_<Checked<SearchSpace>>(m, "SearchSpace").def(py::init(&make_space));
    m.def("find_messages", &bind_find_messages);
    py::class_<Transport>(m, "Transport")
        .def(py::init(&make_transport))
        .def("decode", &bind_decode);
    py::class_<Checked<Allocation>>(m, "Allocation").def(py::init(&make_allocation));
    m.def("receive", &bind_receive);
    m.attr("POWER_CELLS") = kPowerCells;
    m.def("demodulate", &bind_demodulate);
}

}  // namespace gr::dopplerbeam::bindings
