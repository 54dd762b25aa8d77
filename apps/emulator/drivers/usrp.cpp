// A USRP for the real libuhd: a uhd::device that stands where the transport and the FPGA would. SoapySDR
// loads this as a module, and it loads the real SoapyUHD in turn.

#include <dlfcn.h>

#include <cstdio>
#include <uhd/device.hpp>
#include <uhd/exception.hpp>
#include <uhd/property_tree.hpp>
#include <uhd/types/ranges.hpp>
#include <uhd/types/sensors.hpp>
#include <uhd/usrp/mboard_eeprom.hpp>
#include <uhd/usrp/multi_usrp.hpp>
#include <uhd/usrp/subdev_spec.hpp>

#include "radio.hpp"

namespace {

using air::Hardware;
using air::Kind;
using air::Sample;
using air::Setting;
using uhd::device_addr_t;
using uhd::meta_range_t;
using uhd::time_spec_t;
using Names = std::vector<std::string>;
using Radio = std::shared_ptr<air::Radio>;

// Each of UHD's own finders gives up at once on a type that is not its own.
constexpr char TYPE[] = "softmesh_emulated";

struct Board {
    Hardware hardware;
    const char *type, *product, *name, *amplifier;
    size_t packet_samples;
    // Zero where the master clock follows the sample rate.
    double master_clock_hz;
    double lowest_hz, widest_filter_hz, rx_gain_db, rx_step_db, tx_gain_db, tx_step_db;
};

constexpr Board BOARDS[] = {
    {Hardware::B200, "b200", "B200", "B200", "PGA", 2040, 0, 70e6, 56e6, 76, 1, 89.75, 0.25},
    {Hardware::N210, "usrp2", "N210", "N210r4", "PGA0", 363, 100e6, 1.2e9, 40e6, 31.5, 0.5, 31.5, 0.5},
    {Hardware::X310, "x300", "X310", "X310", "PGA0", 1996, 200e6, 10e6, 160e6, 31.5, 0.5, 31.5, 0.5},
};

long microseconds(double seconds) { return std::lround(std::max(seconds, 0.0) * 1e6); }

class RxStreamer : public uhd::rx_streamer {
public:
    RxStreamer(Radio radio, size_t packet, double frames) : radio(radio), packet(packet), frames(frames) {}
    size_t get_num_channels() const override { return 1; }
    size_t get_max_num_samps() const override { return packet; }

    void issue_stream_cmd(const uhd::stream_cmd_t &command) override {
        const bool stops = command.stream_mode == uhd::stream_cmd_t::STREAM_MODE_STOP_CONTINUOUS;
        stops ? radio->stop_rx() : radio->start_rx(packet, frames);
    }

    // Fills the whole buffer, unless a fault ends the read sooner.
    size_t recv(const buffs_type &buffers, size_t wanted, uhd::rx_metadata_t &metadata, double timeout,
                bool one_packet) override {
        metadata.reset();
        size_t count = 0;
        for (air::Time time; count < wanted && !(one_packet && count) && (time = radio->next(microseconds(timeout)));) {
            if (count == 0) metadata.time_spec = time_spec_t::from_ticks(*time, radio->sample_rate());
            count += radio->read(static_cast<Sample *>(buffers[0]) + count, wanted - count);
        }
        metadata.has_time_spec = count > 0;
        if (count == 0)
            metadata.error_code = radio->take_overflow() ? metadata.ERROR_CODE_OVERFLOW : metadata.ERROR_CODE_TIMEOUT;
        return count;
    }

private:
    const Radio radio;
    const size_t packet;
    const double frames;
};

class TxStreamer : public uhd::tx_streamer {
public:
    TxStreamer(Radio radio, size_t packet) : radio(radio), packet(packet) {}
    size_t get_num_channels() const override { return 1; }
    size_t get_max_num_samps() const override { return packet; }

    // Every packet of a timed write is stamped. A late write succeeds: only the reports tell.
    size_t send(const buffs_type &buffers, size_t wanted, const uhd::tx_metadata_t &metadata, double timeout) override {
        // The hardware takes no empty packet, so UHD sends one zero.
        const Sample zero, *samples = wanted ? static_cast<const Sample *>(buffers[0]) : &zero;
        const size_t length = std::max<size_t>(wanted, 1);
        const int64_t start = metadata.time_spec.to_ticks(radio->sample_rate());
        size_t count = 0;
        while (count < length && radio->can_write(microseconds(timeout))) {
            const size_t taken = std::min(packet, length - count);
            const air::Time time = metadata.has_time_spec ? air::Time(start + int64_t(count)) : air::Time();
            if (!radio->write(samples + count, taken, time, metadata.end_of_burst && count + taken == length)) break;
            count += taken;
        }
        return std::min(count, wanted);
    }

    bool recv_async_msg(uhd::async_metadata_t &metadata, double timeout) override {
        const auto report = radio->report(microseconds(timeout));
        if (!report) return false;
        metadata.channel = 0, metadata.has_time_spec = true;
        metadata.time_spec = time_spec_t::from_ticks(report->value, radio->sample_rate());
        metadata.event_code = report->kind == Kind::Late        ? metadata.EVENT_CODE_TIME_ERROR
                              : report->kind == Kind::Underflow ? metadata.EVENT_CODE_UNDERFLOW
                                                                : metadata.EVENT_CODE_BURST_ACK;
        return true;
    }

private:
    const Radio radio;
    const size_t packet;
};

class Usrp : public uhd::device {
public:
    Usrp(const Board &board, size_t place, const device_addr_t &args)
        : board(board), radio(std::make_shared<air::Radio>(place)), master_clock_hz(board.master_clock_hz),
          receive_frames(args.cast<double>("num_recv_frames", board.hardware == Hardware::B200 ? 16 : 4096)) {
        if (board.hardware == Hardware::X310) master_clock_hz = args.cast<double>("master_clock_rate", 200e6);
        _type = USRP, _tree = uhd::property_tree::make();
        add_motherboard(air::serial_of(place));
        add_direction("rx", sides[0], meta_range_t(0, board.rx_gain_db, board.rx_step_db), {"RX2", "TX/RX"});
        add_direction("tx", sides[1], meta_range_t(0, board.tx_gain_db, board.tx_step_db), {"TX/RX"});
        set_rate(radio->sample_rate());
    }

    uhd::rx_streamer::sptr get_rx_stream(const uhd::stream_args_t &args) override {
        return std::make_shared<RxStreamer>(radio, packet_samples(args), receive_frames);
    }

    uhd::tx_streamer::sptr get_tx_stream(const uhd::stream_args_t &args) override {
        const std::string policy = args.args.get("underflow_policy", "next_packet");
        // An X310 ignores the argument.
        if (board.hardware != Hardware::X310) {
            if (policy != "next_packet" && policy != "next_burst") throw uhd::value_error("unknown underflow policy " + policy);
            radio->set(Setting::DropsBursts, policy == "next_burst");
        }
        return std::make_shared<TxStreamer>(radio, packet_samples(args));
    }

    bool recv_async_msg(uhd::async_metadata_t &metadata, double timeout) override {
        return TxStreamer(radio, 0).recv_async_msg(metadata, timeout);
    }

private:
    struct Side {
        Setting frequency, gain;
        // Which way the DSP's oscillator turns.
        double sign, rf_hz = 0, dsp_hz = 0;
    };

    template <typename T> uhd::property<T> &add(const std::string &path) { return _tree->create<T>("/mboards/0/" + path); }

    void add_choice(const std::string &path, const Names &options) {
        add<Names>(path + "/options").set(options);
        add<std::string>(path + "/value").set(options[0]);
    }

    // Like UHD, it takes any number and uses the nearest that it has.
    uhd::property<double> &add_number(const std::string &path, const meta_range_t &range) {
        add<meta_range_t>(path + "/range").set(range);
        return add<double>(path + "/value").set_coercer([range](double number) { return range.clip(number, range.step() > 0); });
    }

    void add_motherboard(const std::string &serial) {
        uhd::usrp::mboard_eeprom_t eeprom;
        eeprom["serial"] = serial;
        add<uhd::usrp::mboard_eeprom_t>("eeprom").set(eeprom);
        add<std::string>("name").set(board.name);
        add<double>("tick_rate").set_publisher([this] { return master_clock_hz ? master_clock_hz : radio->sample_rate(); });
        add<time_spec_t>("time/now")
            .set_publisher([this] { return time_spec_t::from_ticks(radio->now(), radio->sample_rate()); })
            .add_coerced_subscriber([this](const time_spec_t &time) { radio->set_now(time.to_ticks(radio->sample_rate())); });
        add_choice("clock_source", {"internal", "external"});
        add_choice("time_source", {"none", "internal", "external"});
        add<uhd::sensor_value_t>("sensors/ref_locked").set_publisher([this] {
            // A B200's sensor watches the PLL of its reference input, which idles on the internal source.
            const bool is_external = _tree->access<std::string>("/mboards/0/clock_source/value").get() == "external";
            const bool is_locked = is_external ? radio->has_reference() : board.hardware != Hardware::B200;
            return uhd::sensor_value_t("Ref", is_locked, "locked", "unlocked");
        });
    }

    void add_direction(const std::string &way, Side &side, const meta_range_t &gains, const Names &antennas) {
        const std::string dsp = way + "_dsps/0/", front_end = "dboards/A/" + way + "_frontends/A/";
        add<uhd::usrp::subdev_spec_t>(way + "_subdev_spec").set(uhd::usrp::subdev_spec_t("A:A"));
        add<int>(way + "_codecs/A/gains");
        add<meta_range_t>(dsp + "rate/range").set(rates());
        add<double>(dsp + "rate/value")
            .set_publisher([this] { return radio->sample_rate(); })
            .add_coerced_subscriber([this](double hz) { set_rate(hz); });
        const auto tune = [this, &side](double Side::*stage) {
            return [this, &side, stage](double hz) {
                side.*stage = hz;
                radio->set(side.frequency, side.rf_hz - side.sign * side.dsp_hz);
            };
        };
        const double reach_hz = (master_clock_hz ? master_clock_hz : 40e6) / 2;
        add_number(dsp + "freq", meta_range_t(-reach_hz, reach_hz)).add_coerced_subscriber(tune(&Side::dsp_hz)).set(0);
        add_number(front_end + "freq", meta_range_t(board.lowest_hz, 6e9)).add_coerced_subscriber(tune(&Side::rf_hz)).set(0);
        add_number(front_end + "gains/" + board.amplifier, gains)
            .add_coerced_subscriber([this, &side](double db) { radio->set(side.gain, db); })
            .set(0);
        // A daughterboard's filter is fixed.
        const double narrowest_hz = master_clock_hz ? board.widest_filter_hz : 0.2e6;
        add_number(front_end + "bandwidth", meta_range_t(narrowest_hz, board.widest_filter_hz)).set(board.widest_filter_hz);
        add_choice(front_end + "antenna", antennas);
        add<std::string>(front_end + "name").set("emulated");
        add<uhd::sensor_value_t>(front_end + "sensors/lo_locked").set(uhd::sensor_value_t("LO", true, "locked", "unlocked"));
    }

    meta_range_t rates() const {
        if (!master_clock_hz) return meta_range_t(0.1e6, 61.44e6);
        meta_range_t rates;
        for (int ratio = 512; ratio >= (board.hardware == Hardware::N210 ? 4 : 1); ratio--)
            rates.push_back(uhd::range_t(master_clock_hz / ratio));
        return rates;
    }

    void set_rate(double wanted_hz) {
        radio->set_rate(rates().clip(wanted_hz, master_clock_hz > 0));
        const long ratio = std::lround(master_clock_hz / radio->sample_rate());
        radio->set(Setting::CicRatio, ratio % 2 ? ratio : 1);
    }

    size_t packet_samples(const uhd::stream_args_t &args) const {
        if (args.cpu_format != "fc32") throw uhd::value_error("the emulated radio streams only CF32");
        return std::clamp<size_t>(args.args.cast<size_t>("spp", board.packet_samples), 1, board.packet_samples);
    }

    const Board &board;
    const Radio radio;
    double master_clock_hz;
    const double receive_frames;
    Side sides[2] = {{Setting::RxHz, Setting::RxGainDb, 1}, {Setting::TxHz, Setting::TxGainDb, -1}};
};

uhd::device_addrs_t find_emulated(const device_addr_t &hint) {
    uhd::device_addrs_t found;
    for (const Board &board : BOARDS) {
        if (hint.get("board", board.type) != board.type) continue;
        for (const size_t place : air::Port::find(board.hardware)) {
            const std::string serial = air::serial_of(place);
            if (hint.get("serial", serial) != serial) continue;
            found.emplace_back("type=" + std::string(board.type) + ",product=" + board.product + ",serial=" + serial);
        }
    }
    return found;
}

uhd::device::sptr make_emulated(const device_addr_t &args) {
    for (const Board &board : BOARDS)
        for (const size_t place : air::Port::find(board.hardware))
            if (air::serial_of(place) == args["serial"]) return std::make_shared<Usrp>(board, place, args);
    throw uhd::key_error("no device found");
}

// The program's arguments with our type, and without any that could name an address.
device_addr_t confine(const device_addr_t &args) {
    device_addr_t confined;
    for (const char *key : {"serial", "master_clock_rate", "num_recv_frames"})
        if (args.has_key(key)) confined[key] = args[key];
    if (args.has_key("type")) confined["board"] = args["type"];
    confined["type"] = TYPE;
    return confined;
}

constexpr char FIND[] = "_ZN3uhd6device4findERKNS_13device_addr_tENS0_15device_filter_tE";
constexpr char MAKE[] = "_ZN3uhd4usrp10multi_usrp4makeERKNS_13device_addr_tE";

// Puts the two functions below ahead of libuhd's, and loads SoapyUHD only if that has worked.
bool load_soapy_uhd() {
    uhd::device::register_device(find_emulated, make_emulated, uhd::device::USRP);
    Dl_info own, first;
    if (!dladdr(TYPE, &own) || !dlopen(own.dli_fname, RTLD_NOW | RTLD_NOLOAD | RTLD_GLOBAL)) return false;
    for (const char *name : {FIND, MAKE})
        if (!dladdr(dlsym(RTLD_DEFAULT, name), &first) || first.dli_fbase != own.dli_fbase) return false;
    return dlopen("libuhdSupport.so", RTLD_NOW);
}

const struct Loader {
    Loader() {
        if (load_soapy_uhd()) return;
        const char *cause = dlerror();
        std::fprintf(stderr, "no emulated USRP: %s\n", cause ? cause : "the program has loaded libuhd by itself");
    }
} loader;

} // namespace

// SoapyUHD enters libuhd through these two. Whatever a program asks for, UHD searches no bus and no network.
uhd::device_addrs_t uhd::device::find(const device_addr_t &hint, device_filter_t filter) {
    return reinterpret_cast<decltype(&find)>(dlsym(RTLD_NEXT, FIND))(confine(hint), filter);
}

uhd::usrp::multi_usrp::sptr uhd::usrp::multi_usrp::make(const device_addr_t &args) {
    return reinterpret_cast<decltype(&make)>(dlsym(RTLD_NEXT, MAKE))(confine(args));
}
