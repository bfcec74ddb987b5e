// A SoapySDR device for tests. It plays a file against the wall clock, records what it is sent, and
// behaves as one of the real drivers does. Its device arguments:
//
//   model       x310, twinrx, b210 (SoapyUHD); lime (SoapyLMS7); bladerf; plain (no clock, no
//   options) channels    how many it has, if not the model's number play        complex64 samples
//   of all its channels, interleaved; played in a loop record      where transmitted samples go
//   fifo        samples that it holds before it overflows
//   drop_at, drop    it also loses `drop` samples at sample `drop_at`
//   late        how many timed starts reach it too late
//   gone_at, gone    from sample `gone_at` on it is "silent", gives an "error", or does "throw"
//   rate_step   its rates are multiples of this
//   stuck       every read has the time 0
//   unlocked    no external reference is connected
//
// readSetting("bursts") gives the sample counts at which bursts ended.

#include <SoapySDR/Device.hpp>
#include <SoapySDR/Formats.hpp>
#include <SoapySDR/Registry.hpp>
#include <algorithm>
#include <chrono>
#include <cmath>
#include <fstream>
#include <stdexcept>
#include <thread>

namespace {

using Names = std::vector<std::string>;
using Sample = std::complex<float>;
using Clock = std::chrono::steady_clock;

void require(bool condition, const std::string& complaint) {
    if (!condition) throw std::runtime_error(complaint);
}

bool among(const Names& names, const std::string& name) {
    return std::find(names.begin(), names.end(), name) != names.end();
}

class MockRadio : public SoapySDR::Device {
public:
    explicit MockRadio(const SoapySDR::Kwargs& args) : args_(args), model_(text("model", "lime")) {
        uhd_ = among({"x310", "twinrx", "b210"}, model_);
        channels_.resize(number("channels", model_ == "twinrx" ? 4 : 2));
        for (size_t index = 0; index < channels_.size(); ++index) {
            Channel& channel = channels_[index];
            channel.agc = model_ == "bladerf";
            channel.antenna = model_ == "lime" ? "LNAL" : "RX";
            if (uhd_) channel.antenna = model_ == "twinrx" && index % 2 == 0 ? "RX1" : "RX2";
        }
        std::ifstream file(text("play", ""), std::ios::binary);
        for (Sample sample; file.read(reinterpret_cast<char*>(&sample), sizeof sample);) {
            played_.push_back(sample);
        }
        if (played_.empty()) played_.resize(channels_.size());
        late_ = number("late", 0);
    }

    size_t getNumChannels(int) const override { return channels_.size(); }

    Names listAntennas(int direction, size_t) const override {
        const bool rx = direction == SOAPY_SDR_RX;
        if (model_ == "twinrx") return {"RX1", "RX2"};
        if (uhd_) return rx ? Names{"TX/RX", "RX2"} : Names{"TX/RX"};
        if (model_ == "lime" && rx) return {"NONE", "LNAH", "LNAL", "LNAW", "LB1", "LB2"};
        if (model_ == "lime") return {"NONE", "BAND1", "BAND2"};
        return {rx ? "RX" : "TX"};
    }
    void setAntenna(int direction, size_t channel, const std::string& name) override {
        require(among(listAntennas(direction, channel), name), "unknown antenna name " + name);
        channels_.at(channel).antenna = name;
    }
    std::string getAntenna(int, size_t channel) const override {
        return channels_.at(channel).antenna;
    }

    bool hasGainMode(int direction, size_t) const override {
        return direction == SOAPY_SDR_RX && among({"b210", "bladerf"}, model_);
    }
    void setGainMode(int direction, size_t channel, bool automatic) override {
        require(!uhd_ || direction == SOAPY_SDR_TX || hasGainMode(direction, channel),
                "set_rx_agc() is not supported on this radio!");
        channels_.at(channel).agc = automatic;
    }
    bool getGainMode(int, size_t channel) const override { return channels_.at(channel).agc; }
    SoapySDR::Range getGainRange(int, size_t) const override { return {0, 60}; }
    void setGain(int direction, size_t channel, double gain) override {
        require(direction == SOAPY_SDR_TX || !channels_.at(channel).agc, "the gain is automatic");
        channels_.at(channel).gain = std::clamp(gain, 0.0, 60.0);
    }
    double getGain(int, size_t channel) const override { return channels_.at(channel).gain; }

    bool hasIQBalance(int, size_t) const override { return true; }
    void setIQBalance(int, size_t, const std::complex<double>& balance) override {
        if (model_ == "lime") i_gain_ = std::min(1.0, std::abs(balance));
    }

    SoapySDR::RangeList getFrequencyRange(int, size_t) const override {
        return {{70e6, model_ == "lime" ? 3.8e9 : 6e9}};
    }
    void setFrequency(int direction, size_t channel, double hertz,
                      const SoapySDR::Kwargs&) override {
        const SoapySDR::Range range = getFrequencyRange(direction, channel).front();
        channels_.at(channel).frequency = std::clamp(hertz, range.minimum(), range.maximum());
    }
    double getFrequency(int, size_t channel) const override {
        return channels_.at(channel).frequency;
    }
    void setSampleRate(int, size_t, double rate) override {
        const double step = number("rate_step", 1);
        rate_ = std::round(rate / step) * step;
    }
    double getSampleRate(int, size_t) const override { return rate_; }
    SoapySDR::RangeList getSampleRateRange(int, size_t) const override { return {{1e5, 61.44e6}}; }

    Names listClockSources() const override {
        return uhd_ ? Names{"internal", "external", "gpsdo"} : Names{};
    }
    Names listTimeSources() const override { return listClockSources(); }
    void setClockSource(const std::string& name) override {
        require(among(listClockSources(), name), "unknown clock source " + name);
        clock_source_ = name;
    }
    void setTimeSource(const std::string& name) override {
        require(among(listTimeSources(), name), "unknown time source " + name);
        time_source_ = name;
    }
    std::string getClockSource() const override { return clock_source_; }
    std::string getTimeSource() const override { return time_source_; }
    Names listSensors() const override { return uhd_ ? Names{"ref_locked"} : Names{}; }
    std::string readSensor(const std::string&) const override {
        return args_.count("unlocked") ? "false" : "true";
    }
    std::string readSetting(const std::string&) const override { return bursts_; }

    bool hasHardwareTime(const std::string&) const override { return model_ != "plain"; }
    long long getHardwareTime(const std::string&) const override {
        require(rate_ > 0, "getHardwareTime() sample rate unset");
        // A LimeSDR's clock runs only while it streams.
        return model_ == "lime" && !active_ ? 0 : nanoseconds(tick());
    }

    SoapySDR::Stream* setupStream(int direction, const std::string& format,
                                  const std::vector<size_t>& channels,
                                  const SoapySDR::Kwargs& args) override {
        require(streamed_.empty(), "a stream is already open");
        require(format == SOAPY_SDR_CF32, "setupStream invalid format " + format);
        for (size_t index = 0; index < channels.size(); ++index) {
            require(channels[index] < channels_.size(), "no such channel");
            require(model_ != "bladerf" || channels[index] == index,
                    "setupStream invalid channel selection");
        }
        streamed_ = channels;
        receives_ = direction == SOAPY_SDR_RX;
        packet_ = args.count("buflen") ? std::stoll(args.at("buflen")) : 4096;
        if (!receives_) recording_.open(text("record", ""), std::ios::binary | std::ios::app);
        return reinterpret_cast<SoapySDR::Stream*>(this);
    }
    void closeStream(SoapySDR::Stream*) override {
        streamed_.clear();
        recording_.close();
    }
    size_t getStreamMTU(SoapySDR::Stream*) const override { return packet_; }

    int activateStream(SoapySDR::Stream*, int flags, long long ns, size_t) override {
        require(rate_ > 0, "the sample rate has not been configured!");
        const bool timed = flags & SOAPY_SDR_HAS_TIME;
        if (timed && (model_ == "plain" || !receives_)) return SOAPY_SDR_NOT_SUPPORTED;
        require(timed || !uhd_ || streamed_.size() == 1,
                "stream now on multiple channels in a single streamer will fail to time align");
        if (model_ == "lime") epoch_ = Clock::now();
        next_ = first_ = timed ? std::llround(ns * rate_ / 1e9) : tick();
        missed_ = timed && (late_-- > 0 || first_ < tick());
        active_ = true;
        return 0;
    }
    int deactivateStream(SoapySDR::Stream*, int, long long) override {
        active_ = false;
        return 0;
    }

    int readStream(SoapySDR::Stream*, void* const* buffers, size_t room, int& flags, long long& ns,
                   long timeout_us) override {
        flags = 0;
        if (missed_) {
            missed_ = active_ = false;
            return uhd_ ? SOAPY_SDR_STREAM_ERROR : SOAPY_SDR_TIME_ERROR;
        }
        if (const int code = fault(timeout_us)) return code;
        const long long before = next_, fifo = number("fifo", 1LL << 40);
        if (next_ - first_ == number("drop_at", -1)) next_ += number("drop", 0);
        if (tick() - next_ > fifo) next_ = tick();
        // A LimeSDR's losses show only in its time stamps.
        if (next_ != before && model_ != "lime") return SOAPY_SDR_OVERFLOW;

        const long long count = piece(room);
        if (!wait_for(next_ + count, timeout_us)) return SOAPY_SDR_TIMEOUT;
        const size_t width = channels_.size(), length = played_.size() / width;
        for (size_t port = 0; port < streamed_.size(); ++port) {
            const size_t source = connected(streamed_[port]);
            for (long long n = 0; n < count; ++n) {
                static_cast<Sample*>(buffers[port])[n] =
                    source < width ? played_[(next_ - first_ + n) % length * width + source] : 0;
            }
        }
        if (model_ != "plain") flags = SOAPY_SDR_HAS_TIME, ns = nanoseconds(next_);
        if (args_.count("stuck")) ns = 0;
        next_ += count;
        return static_cast<int>(count);
    }

    int writeStream(SoapySDR::Stream*, const void* const* buffers, size_t size, int& flags,
                    long long, long timeout_us) override {
        if (const int code = fault(timeout_us)) return code;
        const long long count = piece(size);
        if (!wait_for(next_, timeout_us)) return SOAPY_SDR_TIMEOUT;
        for (long long n = 0; n < count; ++n) {
            const Sample given = static_cast<const Sample*>(buffers[0])[n];
            const Sample sent(static_cast<float>(i_gain_) * given.real(), given.imag());
            recording_.write(reinterpret_cast<const char*>(&sent), sizeof sent);
        }
        recording_.flush();
        next_ += count;
        // A LimeSDR ends the burst even if it takes only some of the samples.
        if (flags & SOAPY_SDR_END_BURST) bursts_ += std::to_string(next_ - first_) + " ";
        return static_cast<int>(count);
    }

private:
    struct Channel {
        std::string antenna;
        double gain = 0, frequency = 1e9;
        bool agc = false;
    };

    std::string text(const std::string& key, const std::string& otherwise) const {
        return args_.count(key) ? args_.at(key) : otherwise;
    }
    long long number(const std::string& key, long long otherwise) const {
        return args_.count(key) ? std::stoll(args_.at(key)) : otherwise;
    }
    long long tick() const {
        return std::llround(std::chrono::duration<double>(Clock::now() - epoch_).count() * rate_);
    }
    long long nanoseconds(long long ticks) const { return std::llround(ticks * 1e9 / rate_); }

    // Whether the clock reaches `ticks` within the timeout.
    bool wait_for(long long ticks, long timeout_us) const {
        const long long wait_us = nanoseconds(ticks - tick()) / 1000;
        std::this_thread::sleep_for(
            std::chrono::microseconds(std::min<long long>(wait_us, timeout_us)));
        return wait_us <= timeout_us;
    }

    // Samples for one call: a packet at most, and none past the next scripted event.
    long long piece(size_t room) const {
        long long count = std::min<long long>(room, packet_);
        for (const char* key : {"drop_at", "gone_at"}) {
            const long long ahead = number(key, -1) - (next_ - first_);
            if (ahead > 0) count = std::min(count, ahead);
        }
        return count;
    }

    int fault(long timeout_us) const {
        const bool gone = next_ - first_ >= number("gone_at", 1LL << 60);
        if (active_ && !gone) return 0;
        require(!gone || text("gone", "") != "throw", "usb rx transfer status: NO_DEVICE");
        if (gone && text("gone", "") == "error") return SOAPY_SDR_STREAM_ERROR;
        std::this_thread::sleep_for(std::chrono::microseconds(timeout_us));
        return SOAPY_SDR_TIMEOUT;
    }

    // The column of the file that a channel hears; one past the last if it hears none.
    size_t connected(size_t index) const {
        const Channel& channel = channels_[index];
        if (model_ == "twinrx") return index / 2 * 2 + (channel.antenna == "RX2");
        const bool deaf = channel.antenna == "LNAL" && channel.frequency > 2e9;
        return deaf ? channels_.size() : index;
    }

    const SoapySDR::Kwargs args_;
    const std::string model_;
    std::vector<Channel> channels_;
    std::vector<Sample> played_;
    std::vector<size_t> streamed_;
    std::ofstream recording_;
    std::string clock_source_, time_source_, bursts_;
    Clock::time_point epoch_ = Clock::now() - std::chrono::seconds(7);
    double rate_ = 0, i_gain_ = 1;
    long long first_ = 0, next_ = 0, packet_ = 0, late_ = 0;
    bool uhd_ = false, receives_ = true, active_ = false, missed_ = false;
};

// It answers only to its own name. SoapySDR shares a device among those who find equal arguments.
SoapySDR::KwargsList find(const SoapySDR::Kwargs& args) {
    if (!args.count("driver") || args.count("absent")) return {};
    return {args};
}

SoapySDR::Device* make(const SoapySDR::Kwargs& args) {
    require(!args.count("absent"), "no device found");
    return new MockRadio(args);
}

const SoapySDR::Registry registered("mock_radio", &find, &make, SOAPY_SDR_ABI_VERSION);

}  // namespace
