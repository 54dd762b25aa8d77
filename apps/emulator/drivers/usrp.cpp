// A SoapySDR module that answers to driver=uhd, and behaves like a B200 behind SoapyUHD.

#include <SoapySDR/Device.hpp>
#include <SoapySDR/Formats.hpp>
#include <SoapySDR/Registry.hpp>
#include <SoapySDR/Time.hpp>
#include <algorithm>
#include <atomic>
#include <cmath>
#include <stdexcept>
#include <utility>

#include "port.hpp"

namespace {

using air::Kind;
using air::Outcome;
using SoapySDR::Kwargs;
using SoapySDR::Range;
using SoapySDR::RangeList;
using SoapySDR::Stream;
using Names = std::vector<std::string>;

constexpr size_t PACKET_SAMPLES = 2040;
constexpr float FULL_SCALE = 32768;
constexpr char SERIAL[] = "emulated";

double clip(double value, const Range &range) { return std::clamp(value, range.minimum(), range.maximum()); }

class Usrp : public SoapySDR::Device {
public:
    explicit Usrp(const Kwargs &args) : tx(air::Port::find(air::Model::Usrp)), rx(air::Port::find(air::Model::Usrp)) {
        if (!tx || !rx) throw std::runtime_error("no device found");
        if (!tx->claim()) throw std::runtime_error("the device is in use");
        if (args.count("num_recv_frames")) receive_frames = std::stoi(args.at("num_recv_frames"));
    }

    std::string getDriverKey() const override { return "b200"; }
    std::string getHardwareKey() const override { return "Emulated B200"; }
    size_t getNumChannels(int) const override { return 1; }

    Names listAntennas(int direction, size_t) const override {
        return direction == SOAPY_SDR_RX ? Names{"TX/RX", "RX2"} : Names{"TX/RX"};
    }
    void setAntenna(int direction, size_t, const std::string &name) override { sides[direction].antenna = name; }
    std::string getAntenna(int direction, size_t) const override { return sides[direction].antenna; }

    Names listGains(int, size_t) const override { return {"PGA"}; }
    Range getGainRange(int direction, size_t, const std::string &) const override {
        return direction == SOAPY_SDR_RX ? Range(0, 76, 1) : Range(0, 89.75, 0.25);
    }
    void setGain(int direction, size_t, const std::string &name, double db) override {
        const Range range = getGainRange(direction, 0, name);
        sides[direction].gain_db = std::round(clip(db, range) / range.step()) * range.step();
    }
    double getGain(int direction, size_t, const std::string &) const override { return sides[direction].gain_db; }

    Names listFrequencies(int, size_t) const override { return {"RF"}; }
    RangeList getFrequencyRange(int, size_t, const std::string &) const override { return {Range(70e6, 6e9)}; }
    void setFrequency(int direction, size_t, const std::string &name, double hz, const Kwargs &) override {
        sides[direction].frequency_hz = clip(hz, getFrequencyRange(direction, 0, name)[0]);
        tx->send(direction == SOAPY_SDR_RX ? Kind::TuneRx : Kind::TuneTx, sides[direction].frequency_hz);
    }
    double getFrequency(int direction, size_t, const std::string &) const override {
        return sides[direction].frequency_hz;
    }

    // Like UHD, it takes any rate without complaint and runs at the nearest that it has.
    double getSampleRate(int, size_t) const override { return tx->sample_rate; }
    RangeList getSampleRateRange(int, size_t) const override { return {Range(tx->sample_rate, tx->sample_rate)}; }

    RangeList getBandwidthRange(int, size_t) const override { return {Range(0.2e6, 56e6)}; }
    void setBandwidth(int direction, size_t, double hz) override {
        sides[direction].filter_hz = clip(hz, getBandwidthRange(direction, 0)[0]);
    }
    double getBandwidth(int direction, size_t) const override { return sides[direction].filter_hz; }

    Names listClockSources() const override { return {"internal", "external"}; }

    // The time is that of the latest message, and cannot be set.
    bool hasHardwareTime(const std::string &what) const override { return what.empty(); }
    long long getHardwareTime(const std::string &) const override { return nanoseconds(latest); }

    Names getStreamFormats(int, size_t) const override { return {SOAPY_SDR_CF32}; }
    Stream *setupStream(int direction, const std::string &format, const std::vector<size_t> &, const Kwargs &) override {
        if (format != SOAPY_SDR_CF32) throw std::runtime_error("the emulated radio streams only CF32");
        return stream_of(direction);
    }
    size_t getStreamMTU(Stream *) const override { return PACKET_SAMPLES; }

    int activateStream(Stream *stream, int, long long, size_t) override {
        return stream != stream_of(SOAPY_SDR_RX) || rx->send(Kind::StartRx, receive_frames) ? 0 : SOAPY_SDR_STREAM_ERROR;
    }
    int deactivateStream(Stream *stream, int, long long) override {
        return stream != stream_of(SOAPY_SDR_RX) || rx->send(Kind::StopRx) ? 0 : SOAPY_SDR_STREAM_ERROR;
    }

    // Fills the whole buffer, unless a fault or ONE_PACKET ends the read sooner.
    int readStream(Stream *, void *const *buffers, size_t wanted, int &flags, long long &time_ns, long timeout_us) override {
        const bool wants_one_packet = flags & SOAPY_SDR_ONE_PACKET;
        float *out = static_cast<float *>(buffers[0]);
        size_t count = 0;
        flags = 0;
        while (count < wanted && !(wants_one_packet && count > 0)) {
            if (unread == 0 && (has_overflowed || !next_packet(timeout_us))) break;
            if (count == 0) time_ns = nanoseconds(position);
            const size_t taken = std::min(unread, wanted - count);
            const auto *values = reinterpret_cast<const int16_t *>(packet.data() + packet.size()) - 2 * unread;
            for (size_t i = 0; i < 2 * taken; i++) out[2 * count + i] = values[i] / FULL_SCALE;
            count += taken, position += taken, unread -= taken;
        }
        if (count == 0) return std::exchange(has_overflowed, false) ? SOAPY_SDR_OVERFLOW : SOAPY_SDR_TIMEOUT;
        flags = SOAPY_SDR_HAS_TIME;
        return count;
    }

    // A late write succeeds: only the status tells.
    int writeStream(Stream *, const void *const *buffers, size_t wanted, int &flags, long long time_ns, long timeout_us) override {
        const float *in = static_cast<const float *>(buffers[0]);
        int64_t start = flags & SOAPY_SDR_HAS_TIME ? std::max(0LL, SoapySDR::timeNsToTicks(time_ns, tx->sample_rate)) : air::UNTIMED;
        size_t count = 0;
        while (count < wanted && tx->wait(POLLOUT, timeout_us)) {
            const size_t taken = std::min(PACKET_SAMPLES, wanted - count);
            int16_t values[2 * PACKET_SAMPLES];
            for (size_t i = 0; i < 2 * taken; i++) values[i] = static_cast<int>(in[2 * count + i] * (FULL_SCALE - 1));
            const bool ends = flags & SOAPY_SDR_END_BURST && count + taken == wanted;
            if (!tx->send(ends ? Kind::BurstEnd : Kind::BurstPart, start, values, 4 * taken)) break;
            count += taken, start = air::UNTIMED;
        }
        return count > 0 ? count : SOAPY_SDR_TIMEOUT;
    }

    int readStreamStatus(Stream *stream, size_t &channels, int &flags, long long &time_ns, long timeout_us) override {
        if (stream == stream_of(SOAPY_SDR_RX)) return SOAPY_SDR_NOT_SUPPORTED;
        air::Header report;
        std::vector<uint8_t> nothing;
        if (tx->receive(report, nothing, timeout_us) != Outcome::Received) return SOAPY_SDR_TIMEOUT;
        channels = 1, latest = report.value, time_ns = nanoseconds(report.value);
        flags = SOAPY_SDR_HAS_TIME | (report.kind == Kind::Sent ? SOAPY_SDR_END_BURST : 0);
        return report.kind == Kind::Late ? SOAPY_SDR_TIME_ERROR : report.kind == Kind::Underflow ? SOAPY_SDR_UNDERFLOW : 0;
    }

private:
    struct Side {
        std::string antenna;
        double gain_db = 0, frequency_hz = 0, filter_hz = 56e6;
    };

    Stream *stream_of(int direction) { return reinterpret_cast<Stream *>(&sides[direction]); }
    long long nanoseconds(int64_t samples) const { return SoapySDR::ticksToTimeNs(samples, tx->sample_rate); }

    bool next_packet(long timeout_us) {
        air::Header header;
        const Outcome outcome = rx->receive(header, packet, timeout_us);
        // An unplugged radio is merely silent.
        if (outcome == Outcome::Closed) usleep(timeout_us);
        if (outcome != Outcome::Received) return false;
        has_overflowed = header.kind == Kind::Overflow;
        latest = position = header.value, unread = packet.size() / 4;
        return unread > 0;
    }

    std::unique_ptr<air::Port> tx, rx;
    Side sides[2] = {{"TX/RX"}, {"RX2"}};
    int receive_frames = 16;
    std::vector<uint8_t> packet;
    size_t unread = 0;
    int64_t position = 0;
    std::atomic<int64_t> latest = 0;
    bool has_overflowed = false;
};

SoapySDR::KwargsList find(const Kwargs &args) {
    if ((args.count("serial") && args.at("serial") != SERIAL) || !air::Port::find(air::Model::Usrp)) return {};
    return {{{"label", "Emulated B200"}, {"type", "b200"}, {"serial", SERIAL}}};
}

SoapySDR::Device *make(const Kwargs &args) { return new Usrp(args); }

const SoapySDR::Registry registry("uhd", find, make, SOAPY_SDR_ABI_VERSION);

} // namespace
