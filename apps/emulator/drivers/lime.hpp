// A LimeSDR-USB as SoapyLMS7 shows it. It follows LimeSuite's Streaming.cpp, Streamer.cpp and fifo.h.
#pragma once

#include "device.hpp"

namespace air {

class Lime : public Device {
public:
    explicit Lime(size_t place)
        : Device(place, "FX3", "LimeSDR-USB",
                 {{{"TIA", Range(0, 12)}, {"LNA", Range(0, 30)}, {"PGA", Range(-12, 19)}},
                  {"LNAH", "LNAL", "LNAW", "LB1", "LB2", "NONE"}, Range(0.1e6, 3.8e9), Range(1.4e6, 130e6)},
                 {{{"PAD", Range(0, 52)}, {"IAMP", Range(-12, 12)}},
                  {"BAND2", "BAND1", "NONE"}, Range(0.1e6, 3.8e9), Range(5e6, 130e6)}) {}

    // It reports the PLL's rate, but stamps with the rate that was asked for.
    double getSampleRate(int, size_t) const override { return radio.sample_rate() * (19'999'999.9237 / 20e6); }

    Names listSensors() const override { return {"clock_locked"}; }
    std::string readSensor(const std::string &) const override { return "true"; }

    // The time is that of the latest packet. Setting it does not move the stamps.
    bool hasHardwareTime(const std::string &what) const override { return what.empty(); }
    long long getHardwareTime(const std::string &) const override { return nanoseconds(latest() + offset); }
    void setHardwareTime(long long ns, const std::string &) override { offset = samples(ns) - latest(); }

    // The counter starts with the first stream.
    int activateStream(Stream *stream, int flags, long long ns, size_t count) override {
        if (!is_running.exchange(true)) radio.set_now(0);
        if (!is_rx(stream)) idle_since = latest();
        return Device::activateStream(stream, flags, ns, count);
    }

    // Fills the whole buffer, across any gap, and never returns OVERFLOW.
    int readStream(Stream *, void *const *buffers, size_t wanted, int &flags, long long &ns, long timeout_us) override {
        size_t count = 0;
        for (Time time; count < wanted && (time = radio.next(timeout_us));) {
            if (count == 0) ns = nanoseconds(*time);
            count += radio.read(static_cast<Sample *>(buffers[0]) + count, wanted - count);
        }
        flags = SOAPY_SDR_HAS_TIME;
        return count ? int(count) : SOAPY_SDR_TIMEOUT;
    }

    // A packet leaves when it is full or ends a burst, with the time and flags of the last write into it.
    int writeStream(Stream *, const void *const *buffers, size_t wanted, int &flags, long long ns, long timeout_us) override {
        const bool is_timed = flags & SOAPY_SDR_HAS_TIME;
        if (is_timed && ns <= 0) return SOAPY_SDR_TIME_ERROR;
        const auto *in = static_cast<const Sample *>(buffers[0]);
        size_t count = 0;
        while (count < wanted && radio.can_write(timeout_us)) {
            const int64_t start = samples(ns) + int64_t(count) - int64_t(packet.size());
            const size_t taken = std::min(PACKET - packet.size(), wanted - count);
            packet.insert(packet.end(), in + count, in + count + taken);
            count += taken;
            const bool ends_burst = flags & SOAPY_SDR_END_BURST && count == wanted;
            if (packet.size() < PACKET && !ends_burst) break;
            const bool is_sent = radio.write(packet.data(), packet.size(), is_timed ? Time(start) : Time(), ends_burst);
            packet.clear();
            idle_since = latest();
            if (!is_sent) return SOAPY_SDR_TIMEOUT;
        }
        return count ? int(count) : SOAPY_SDR_TIMEOUT;
    }

    // Looks, sleeps and looks again. It never says that a burst was sent.
    int readStreamStatus(Stream *stream, size_t &, int &flags, long long &ns, long timeout_us) override {
        for (long slept_us = 0;;) {
            if (const int fault = is_rx(stream) ? 0 : take_fault()) {
                flags = SOAPY_SDR_HAS_TIME, ns = nanoseconds(latest());
                return fault;
            }
            if (slept_us >= timeout_us) return SOAPY_SDR_TIMEOUT;
            const long nap_us = timeout_us >= 1'000'000 ? 500'000 : timeout_us;
            usleep(nap_us);
            slept_us += nap_us;
        }
    }

private:
    static constexpr size_t PACKET = 1020;

    // The argument `latency` says how many packets share a USB transfer.
    size_t transfer_samples(const Kwargs &args, int direction) override {
        const double bound = (radio.sample_rate() / 1e6 + 5) * std::clamp(number(args, "latency", 0.5), 0.0, 1.0);
        size_t packets = 1;
        while (2 * packets < bound) packets *= 2;
        if (direction == SOAPY_SDR_RX) rx_buffers = 4096 / packets;
        return packets * PACKET;
    }

    int64_t latest() const { return std::max<int64_t>(radio.heard_until(), 0); }

    // Any number of late packets make one report, and so do 100 ms with nothing to send.
    int take_fault() {
        bool was_late = false;
        while (radio.report(0)) was_late = true;
        const bool was_idle = latest() - idle_since >= radio.sample_rate() / 10;
        if (was_idle) idle_since = latest();
        return was_late ? SOAPY_SDR_TIME_ERROR : was_idle ? SOAPY_SDR_UNDERFLOW : 0;
    }

    std::vector<Sample> packet;
    std::atomic<bool> is_running = false;
    std::atomic<int64_t> offset = 0, idle_since = 0;
};

} // namespace air
