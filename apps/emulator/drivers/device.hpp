// What our stand-ins for SoapySDR drivers share: settings that are kept and passed on to the radio.
#pragma once

#include <SoapySDR/Device.hpp>
#include <SoapySDR/Formats.hpp>
#include <SoapySDR/Time.hpp>

#include "radio.hpp"

namespace air {

using SoapySDR::Kwargs;
using SoapySDR::Range;
using SoapySDR::RangeList;
using SoapySDR::Stream;
using Names = std::vector<std::string>;

struct Stage {
    std::string name;
    Range range;
    double db = range.minimum();
};

// One direction of a radio.
struct Side {
    std::vector<Stage> stages;
    Names antennas;
    Range frequencies, filters;
    // The overall gain less the sum of the stages.
    double offset_db = 0;
    std::string antenna = antennas.empty() ? "" : antennas[0];
    double frequency_hz = 0, filter_hz = 0;
};

class Device : public SoapySDR::Device {
public:
    Device(size_t place, std::string driver, std::string hardware, Side rx, Side tx)
        : radio(place), driver(driver), hardware(hardware), sides{tx, rx} {
        for (const int direction : {SOAPY_SDR_RX, SOAPY_SDR_TX}) apply_gain(direction);
    }

    std::string getDriverKey() const override { return driver; }
    std::string getHardwareKey() const override { return hardware; }
    size_t getNumChannels(int direction) const override { return !sides[direction].stages.empty(); }

    Names listAntennas(int direction, size_t) const override { return sides[direction].antennas; }
    void setAntenna(int direction, size_t, const std::string &name) override { sides[direction].antenna = name; }
    std::string getAntenna(int direction, size_t) const override { return sides[direction].antenna; }

    Names listGains(int direction, size_t) const override {
        Names names;
        for (const Stage &stage : sides[direction].stages) names.push_back(stage.name);
        return names;
    }
    Range getGainRange(int direction, size_t, const std::string &name) const override { return stage(direction, name).range; }
    double getGain(int direction, size_t, const std::string &name) const override { return stage(direction, name).db; }
    void setGain(int direction, size_t, const std::string &name, double db) override {
        Stage &found = stage(direction, name);
        found.db = clip(db, found.range);
        apply_gain(direction);
    }

    Range getGainRange(int direction, size_t) const override {
        return Range(overall(direction, [](const Stage &it) { return it.range.minimum(); }),
                     overall(direction, [](const Stage &it) { return it.range.maximum(); }));
    }
    double getGain(int direction, size_t) const override { return overall(direction, [](const Stage &it) { return it.db; }); }
    // Turns the stages up one after another.
    void setGain(int direction, size_t, double db) override {
        db -= getGainRange(direction, 0).minimum();
        for (Stage &stage : sides[direction].stages) {
            stage.db = clip(stage.range.minimum() + db, stage.range);
            db -= stage.db - stage.range.minimum();
        }
        apply_gain(direction);
    }

    Names listFrequencies(int, size_t) const override { return {"RF"}; }
    RangeList getFrequencyRange(int direction, size_t, const std::string &) const override { return {sides[direction].frequencies}; }
    double getFrequency(int direction, size_t, const std::string &) const override { return sides[direction].frequency_hz; }
    void setFrequency(int direction, size_t, const std::string &, double hz, const Kwargs &) override {
        Side &side = sides[direction];
        radio.set(direction == SOAPY_SDR_RX ? Setting::RxHz : Setting::TxHz, side.frequency_hz = clip(hz, side.frequencies));
    }

    RangeList getSampleRateRange(int, size_t) const override { return {Range(0.521e6, 61.44e6)}; }
    void setSampleRate(int, size_t, double hz) override { radio.set_rate(clip(hz, getSampleRateRange(0, 0)[0])); }
    double getSampleRate(int, size_t) const override { return radio.sample_rate(); }

    RangeList getBandwidthRange(int direction, size_t) const override { return {sides[direction].filters}; }
    void setBandwidth(int direction, size_t, double hz) override { sides[direction].filter_hz = clip(hz, sides[direction].filters); }
    double getBandwidth(int direction, size_t) const override { return sides[direction].filter_hz; }

    Names getStreamFormats(int, size_t) const override { return {SOAPY_SDR_CF32}; }
    Stream *setupStream(int direction, const std::string &format, const std::vector<size_t> &, const Kwargs &args) override {
        if (format != SOAPY_SDR_CF32) throw std::runtime_error("the emulated radio streams only CF32");
        transfers[direction] = std::clamp<size_t>(transfer_samples(args, direction), 1, 1 << 20);
        return reinterpret_cast<Stream *>(&sides[direction]);
    }
    size_t getStreamMTU(Stream *stream) const override { return transfers[direction_of(stream)]; }

    int activateStream(Stream *stream, int, long long, size_t) override {
        return !is_rx(stream) || radio.start_rx(transfers[SOAPY_SDR_RX], rx_buffers) ? 0 : SOAPY_SDR_STREAM_ERROR;
    }
    int deactivateStream(Stream *stream, int, long long) override {
        return !is_rx(stream) || radio.stop_rx() ? 0 : SOAPY_SDR_STREAM_ERROR;
    }

    // Returns what one transfer has, without a time.
    int readStream(Stream *, void *const *buffers, size_t wanted, int &, long long &, long timeout_us) override {
        return radio.next(timeout_us) ? int(radio.read(static_cast<Sample *>(buffers[0]), wanted)) : SOAPY_SDR_TIMEOUT;
    }

protected:
    // The samples in one transfer of a stream with these arguments.
    virtual size_t transfer_samples(const Kwargs &args, int direction) = 0;

    static double number(const Kwargs &args, const std::string &key, double usual) {
        return args.count(key) ? std::atof(args.at(key).c_str()) : usual;
    }
    static double clip(double value, const Range &range) { return std::clamp(value, range.minimum(), range.maximum()); }

    bool is_rx(Stream *stream) const { return stream == reinterpret_cast<Stream *>(&sides[SOAPY_SDR_RX]); }
    int direction_of(Stream *stream) const { return is_rx(stream) ? SOAPY_SDR_RX : SOAPY_SDR_TX; }
    long long nanoseconds(int64_t samples) const { return SoapySDR::ticksToTimeNs(samples, radio.sample_rate()); }
    int64_t samples(long long ns) const { return SoapySDR::timeNsToTicks(ns, radio.sample_rate()); }

    mutable Radio radio;
    size_t transfers[2] = {1, 1};
    // How many received transfers may wait for the host.
    double rx_buffers = 4;

private:
    Stage &stage(int direction, const std::string &name) const {
        for (Stage &stage : sides[direction].stages)
            if (stage.name == name) return stage;
        throw std::runtime_error("no gain is called " + name);
    }

    double overall(int direction, double (*part)(const Stage &)) const {
        double db = sides[direction].offset_db;
        for (const Stage &stage : sides[direction].stages) db += part(stage);
        return db;
    }

    void apply_gain(int direction) {
        radio.set(direction == SOAPY_SDR_RX ? Setting::RxGainDb : Setting::TxGainDb, getGain(direction, 0));
    }

    const std::string driver, hardware;
    mutable Side sides[2];
};

} // namespace air
