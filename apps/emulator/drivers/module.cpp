// A SoapySDR module with our stand-ins for the drivers of LimeSDR, bladeRF, Pluto and Airspy, and for SoapyRemote.

#include <SoapySDR/Registry.hpp>

#include "bladerf.hpp"
#include "lime.hpp"
#include "pluto.hpp"

namespace {

using namespace air;
using SoapySDR::KwargsList;
using SoapySDR::Registry;

// It only receives, ends at 1.8 GHz, and reads back any rate while it runs at 10 MS/s.
class Airspy : public Device {
public:
    explicit Airspy(size_t place)
        : Device(place, "Airspy", "Airspy",
                 {{{"LNA", Range(0, 15)}, {"MIX", Range(0, 15)}, {"VGA", Range(0, 15)}}, {"RX"}, Range(24e6, 1.8e9)}, {}) {
        radio.set_rate(10e6);
    }
    RangeList getSampleRateRange(int, size_t) const override { return {Range(10e6, 10e6)}; }
    void setSampleRate(int, size_t, double hz) override { claimed_hz = hz; }
    double getSampleRate(int, size_t) const override { return claimed_hz; }

private:
    size_t transfer_samples(const Kwargs &, int) override { return 65536; }
    double claimed_hz = 10e6;
};

template <Hardware hardware> KwargsList find(const Kwargs &args) {
    KwargsList found;
    for (const size_t place : Port::find(hardware)) {
        const std::string serial = serial_of(place);
        if (!args.count("serial") || args.at("serial") == serial) found.push_back({{"label", "Emulated radio"}, {"serial", serial}});
    }
    return found;
}

template <Hardware hardware, typename Driver> SoapySDR::Device *make(const Kwargs &args) {
    for (const size_t place : Port::find(hardware))
        if (!args.count("serial") || args.at("serial") == serial_of(place)) return new Driver(place);
    throw std::runtime_error("no device found");
}

template <Hardware hardware, typename Driver> Registry enrol(const char *name) {
    return Registry(name, find<hardware>, make<hardware, Driver>, SOAPY_SDR_ABI_VERSION);
}

// The program's own radios, as if a server had them: only the opened device says what it is. There is no
// network, so this answers only when it is asked for by name.
KwargsList find_remote(const Kwargs &args) {
    KwargsList found;
    if (!args.count("driver")) return found;
    for (const auto &[driver, find] : Registry::listFindFunctions()) {
        if (driver == "remote" || (args.count("remote:driver") && args.at("remote:driver") != driver)) continue;
        for (Kwargs radio : find(args)) {
            radio["remote:driver"] = driver;
            found.push_back(radio);
        }
    }
    return found;
}

SoapySDR::Device *make_remote(const Kwargs &args) {
    if (!args.count("remote:driver") || args.at("remote:driver") == "remote") throw std::runtime_error("no device found");
    return Registry::listMakeFunctions().at(args.at("remote:driver"))(args);
}

const Registry lime = enrol<Hardware::Lime, Lime>("lime");
const Registry bladerf = enrol<Hardware::BladeRf, BladeRf>("bladerf");
const Registry pluto = enrol<Hardware::Pluto, Pluto>("plutosdr");
const Registry airspy = enrol<Hardware::Airspy, Airspy>("airspy");
const Registry remote("remote", find_remote, make_remote, SOAPY_SDR_ABI_VERSION);

} // namespace
