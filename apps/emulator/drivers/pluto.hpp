// An ADALM-Pluto as SoapyPlutoSDR shows it: no clock and no reports. It follows PlutoSDR_Streaming.cpp.
#pragma once

#include "device.hpp"

namespace air {

class Pluto : public Device {
public:
    explicit Pluto(size_t place)
        : Device(place, "PlutoSDR", "ADALM-PLUTO", {{{"PGA", Range(0, 73)}}, {"A_BALANCED"}, Range(70e6, 6e9), Range(0.2e6, 56e6)},
                 {{{"PGA", Range(0, 89)}}, {"A"}, Range(70e6, 6e9), Range(0.2e6, 40e6)}) {}

    // The argument `bufflen` changes the block, but not the MTU.
    size_t getStreamMTU(Stream *stream) const override {
        return is_rx(stream) && has_own_length ? 65536 : Device::getStreamMTU(stream);
    }

    // Takes no more than fills the buffer, which leaves when it is full or ends a burst.
    int writeStream(Stream *, const void *const *buffers, size_t wanted, int &flags, long long, long) override {
        const auto *in = static_cast<const Sample *>(buffers[0]);
        const size_t taken = std::min(TX_BUFFER - buffer.size(), wanted);
        buffer.insert(buffer.end(), in, in + taken);
        const bool ends_burst = flags & SOAPY_SDR_END_BURST && taken == wanted;
        return (buffer.size() < TX_BUFFER && !ends_burst) || push(ends_burst) ? int(taken) : SOAPY_SDR_TIMEOUT;
    }

    int deactivateStream(Stream *stream, int flags, long long ns) override {
        if (!is_rx(stream)) push(true);
        return Device::deactivateStream(stream, flags, ns);
    }

private:
    static constexpr size_t TX_BUFFER = 4096;
    static constexpr int KERNEL_BUFFERS = 4;

    size_t transfer_samples(const Kwargs &args, int direction) override {
        if (direction == SOAPY_SDR_TX) return TX_BUFFER;
        const double length = std::min(number(args, "bufflen", 0), 1e7);
        has_own_length = length >= 1;
        return has_own_length ? length : std::exp2(std::ceil(std::log2(radio.sample_rate() / 60)));
    }

    // Waits for one of the kernel's buffers to come free, however short the caller's timeout.
    bool push(bool ends_burst) {
        if (buffer.empty()) return true;
        buffer.resize(TX_BUFFER);
        if (in_flight == KERNEL_BUFFERS && radio.report(PATIENCE_US)) in_flight--;
        const bool is_sent = in_flight < KERNEL_BUFFERS && radio.write(buffer.data(), TX_BUFFER, {}, ends_burst);
        in_flight += is_sent;
        buffer.clear();
        return is_sent;
    }

    bool has_own_length = false;
    std::vector<Sample> buffer;
    int in_flight = 0;
};

} // namespace air
