-- Wireshark dissector for what softmesh sends under the identifier 02-53-4D: its vendor-specific
-- elements and actions, and the frames of MSA. `softmesh wireshark install` installs it.
--
-- A format is a list of steps. Each step reads one field, and adds it to the tree.

local softmesh = Proto("softmesh", "softmesh")
local IDENTIFIER = 0x02534d

local cut_short = ProtoExpert.new("softmesh.cut_short", "It ends before its last field",
  expert.group.MALFORMED, expert.severity.ERROR)
softmesh.experts = { cut_short }

-- Steps ------------------------------------------------------------------------------------------

local fields = {}

local function declare(kind, name, ...)
  fields[name] = fields[name] or ProtoField[kind]("softmesh." .. name, ...)
  return fields[name]
end

-- A cursor over `range`. `seen` has the numbers that were read, by name.
local function cursor(range, seen)
  return { range = range, at = 0, seen = seen or {} }
end

local function left(c)
  return c.range:len() - c.at
end

local function take(c, length)
  if length > left(c) then error(cut_short) end
  c.at = c.at + length
  return length > 0 and c.range:range(c.at - length, length) or nil
end

local function run(format, c, tree)
  for _, step in ipairs(format) do step(c, tree) end
end

-- A little-endian integer of `size` octets. `names` names its values.
local function number(size, name, label, names, display)
  local kind = size > 4 and "uint64" or "uint" .. 8 * size
  local field = declare(kind, name, label, display or base.DEC, names)
  return function(c, tree)
    local range = take(c, size)
    c.seen[name] = size <= 4 and range:le_uint() or nil
    tree:add_le(field, range)
  end
end

-- `size` is a length, the name of a number that holds it, or nil for all the rest.
local function octets(kind, size, name, label)
  local field = declare(kind, name, label)
  return function(c, tree)
    local range = take(c, c.seen[size] or size or left(c))
    if range then tree:add(field, range) end
  end
end

local function bytes(size, name, label) return octets("bytes", size, name, label) end
local function address(name, label) return octets("ether", 6, name, label) end

-- One octet in parts, from bit 0 up. A flag has a name and a label. A number also has a count of
-- bits, and may have names for its values.
local function flags(...)
  local parts, unit = {}, 1
  for index, part in ipairs({ ... }) do
    local name, label, span = part[1], part[2], math.floor(2 ^ (part[3] or 1))
    local field = part[3] and declare("uint8", name, label, base.DEC, part[4], (span - 1) * unit)
      or declare("bool", name, label, 8, nil, unit)
    parts[index] = { field = field, name = name, unit = unit, span = span }
    unit = unit * span
  end
  return function(c, tree)
    local range = take(c, 1)
    for _, part in ipairs(parts) do
      c.seen[part.name] = math.floor(range:uint() / part.unit) % part.span
      tree:add(part.field, range)
    end
  end
end

-- An OUI and a number, as in the selector of a cipher.
local function selector(name, label, names)
  local field = declare("uint32", name, label, base.HEX, names)
  return function(c, tree) tree:add(field, take(c, 4)) end
end

local function group(format)
  return function(c, tree) run(format, c, tree) end
end

-- Runs `format` if the number `name` has one of `values`.
local function only_if(name, values, format)
  return function(c, tree)
    for _, value in ipairs(values) do
      if c.seen[name] == value then run(format, c, tree) end
    end
  end
end

local function optional(format)
  return function(c, tree)
    if left(c) > 0 then run(format, c, tree) end
  end
end

-- Runs `format` as often as the number `count` says, or else to the end.
local function repeated(count, format)
  return function(c, tree)
    for _ = 1, c.seen[count] or math.huge do
      if not c.seen[count] and left(c) == 0 then break end
      run(format, c, tree)
    end
  end
end

-- A code of one octet, then the format that `choices` has for it. A choice is a title and steps.
local function choice(name, label, choices)
  local names = {}
  for code, chosen in pairs(choices) do names[code] = chosen.title end
  local read_code = number(1, name, label, names)
  return function(c, tree)
    read_code(c, tree)
    local chosen = choices[c.seen[name]]
    if chosen then
      tree:append_text(": " .. chosen.title)
      c.seen.title = c.seen.title or chosen.title
      run(chosen, c, tree)
    end
  end
end

-- An ID, a length, and so many octets in the format that `formats` has for the ID.
local function tagged(formats)
  return function(c, tree)
    local id, length = take(c, 1):uint(), take(c, 1):uint()
    local body = take(c, length)
    if body and formats[id] then run(formats[id], cursor(body, c.seen), tree) end
  end
end

local function skip(length)
  return function(c) take(c, length) end
end

-- Formats ----------------------------------------------------------------------------------------

local SUITES = {
  [0] = "none", [0x000fac04] = "CCMP", [0x000fac01] = "Key holder transport",
  [0x02534d01] = "MSA's KDF", [0x02534d05] = "MSA with 802.1X", [0x02534d06] = "MSA with a PSK",
  [0x02534d07] = "Abbreviated Handshake",
}
local PROFILES = { [0x000fac00] = "the default", [0x000facff] = "null" }
local REASONS = {
  [0xff00] = "Role negotiation differs", [0xff01] = "Authentication impossible",
  [0xff02] = "Failed verification", [0xff03] = "Mismatched GTK", [0xff04] = "Wrong key",
  [0xff05] = "Revoked", [0xff06] = "Unknown station", [0xff07] = "Unknown key", [0xff08] = "No server",
}

local MSCIE = {
  title = "Mesh Security Capability",
  address("mscie.domain", "MKD domain"),
  flags({ "mscie.authenticator", "Mesh authenticator" }, { "mscie.connected", "Connected to MKD" },
    { "mscie.default_roles", "Default role negotiation" }, { "mscie.epoch", "MKD epoch" }),
}

local MSAIE = {
  title = "MSA",
  flags({ "msaie.requests_authentication", "Requests authentication" },
    { "msaie.continues", "Replaces a link" }),
  address("msaie.authenticator", "MA-ID"),
  selector("msaie.akm", "Selected AKM suite", SUITES),
  selector("msaie.pairwise", "Selected pairwise cipher", SUITES),
  bytes(16, "msaie.chosen_pmk", "Chosen PMK"),
  bytes(32, "msaie.local_nonce", "Local nonce"),
  bytes(32, "msaie.peer_nonce", "Peer nonce"),
  repeated(nil, { tagged({
    [1] = { address("msaie.mkd", "MKD-ID") },
    [2] = { repeated(nil, { selector("msaie.transport", "Key holder transport", SUITES) }) },
    [3] = { bytes(16, "msaie.pmk_mkd_name", "PMK-MKDName") },
    [4] = { octets("string", nil, "msaie.nas_id", "MKD-NAS-ID") },
    [5] = { bytes(nil, "msaie.gtk_data", "Wrapped GTK") },
  }) }),
}

local BEACON_MIC = {
  title = "Beacon MIC",
  number(6, "beacon.packet_number", "Packet number"),
  bytes(8, "beacon.mic", "MIC"),
}

local ELEMENT = { choice("element", "Element type", {
  [1] = {
    title = "Timing",
    number(1, "timing", "Timing", { [0] = "standard", "stretched", "no-ack" }),
    number(4, "timing.host_latency", "Host latency (us)"),
    optional({ flags({ "timing.scheduled", "Keeps the schedule" }, { "timing.long_turns", "Long turns" }) }),
  },
  [2] = { title = "Time offset", number(4, "time_offset", "Mesh time ahead of the timestamp (TU)") },
  [3] = {
    title = "Channel precedence",
    number(4, "precedence", "Precedence"),
    number(1, "precedence.channel", "Channel"),
    flags({ "precedence.unifies", "Unifies channels" }),
  },
  [4] = {
    title = "Switch origin",
    number(4, "switch.precedence", "New precedence"),
    number(4, "switch.wait", "Wait (TU)"),
    address("switch.source", "Begun by"),
  },
  [5] = {
    title = "Stream",
    address("stream.source", "Source"),
    address("stream.destination", "Destination"),
    number(1, "stream.priority", "Priority"),
    number(2, "stream.bytes", "Longest payload"),
    number(4, "stream.interval", "Time between packets (us)"),
  },
  [8] = {
    title = "Offers",
    flags({ "offers.back_pressure", "Back-pressure" }, { "offers.group_copies", "Group copies" },
      { "offers.reserved", "Reserved", 2 }, { "offers.several_radios", "Has several radios" }),
  },
  [9] = { title = "Fallback", number(4, "fallback", "Off the schedule for (TU)") },
  [14] = {
    title = "Path identifiers",
    selector("paths.protocol", "Protocol", PROFILES),
    selector("paths.metric", "Metric", PROFILES),
  },
  [15] = { title = "Root relays" },
  [16] = MSCIE,
  [17] = MSAIE,
  [18] = {
    title = "Renewal",
    -- With SAE it is empty.
    optional({ number(8, "renewal.time", "Sender's time (ns)"), bytes(16, "renewal.mic", "MIC") }),
  },
  [19] = BEACON_MIC,
}) }

local signed = group({ bytes(4, "msa.short_name", "MPTK-KDShortName"), bytes(16, "msa.mic", "MIC") })

local control = group({
  number(4, "msa.counter", "Replay counter"),
  address("msa.station", "Supplicant (SPA)"),
  bytes(16, "msa.pmk_mkd_name", "PMK-MKDName"),
  bytes(32, "msa.nonce", "MPTKANonce"),
})

-- Hands an EAP packet to Wireshark's own dissector.
local function eap_packet(c, tree)
  local range = take(c, c.seen["msa.eap_length"])
  if range then Dissector.get("eap"):call(range:tvb(), c.seen.pinfo, tree) end
end

local KEY_HOLDERS = {
  title = "Key holders",
  number(1, "mesh.flags", "Mesh flags", nil, base.HEX),
  number(1, "mesh.ttl", "Mesh TTL"),
  number(4, "mesh.sequence", "Mesh sequence number"),
  address("mesh.source", "Mesh source"),
  function(c) c.seen.title = nil end,
  choice("msa.action", "MSA action", {
    [0] = {
      title = "Key Holder Handshake",
      tagged({ [114] = { octets("string", nil, "msa.mesh_id", "Mesh ID") } }),
      tagged({ [221] = { skip(4), group(MSCIE) } }),
      number(1, "msa.sequence", "Handshake message"),
      bytes(32, "msa.ma_nonce", "MA-Nonce"),
      bytes(32, "msa.mkd_nonce", "MKD-Nonce"),
      address("msa.ma", "MA-ID"),
      address("msa.mkd", "MKD-ID"),
      number(1, "msa.transports", "Transport count"),
      repeated("msa.transports", { selector("msa.transport", "Key holder transport", SUITES) }),
      number(2, "msa.status", "Status",
        { [0] = "Success", [0xff00] = "No transport", [0xff01] = "Malformed" }, base.HEX),
      only_if("msa.sequence", { 2, 3, 4 }, { signed }),
    },
    [1] = { title = "PMK-MA Notification", control, signed },
    [2] = { title = "PMK-MA Request", control, signed },
    [3] = {
      title = "PMK-MA Response",
      number(1, "msa.outcome", "Key transport response",
        { [0] = "Delivered", "Unable", "Deleted", [128] = "Revoked", [129] = "No credential" }),
      control,
      only_if("msa.outcome", { 0 }, {
        number(2, "msa.wrapped_length", "Wrapped key length"),
        bytes("msa.wrapped_length", "msa.wrapped_key", "Wrapped key"),
      }),
      signed,
    },
    [4] = { title = "PMK-MA Delete", control, signed },
    [5] = {
      title = "EAP Encapsulation",
      number(1, "msa.encapsulation", "Encapsulation type",
        { "Request", "Accept", "Reject", [11] = "Response" }),
      number(4, "msa.counter", "Replay counter"),
      address("msa.station", "Supplicant (SPA)"),
      number(2, "msa.eap_length", "EAP length"),
      eap_packet,
      signed,
    },
    [128] = { title = "Unknown Key", bytes(16, "msa.unknown_key", "Key name") },
    [129] = {
      title = "Revocations",
      number(4, "msa.counter", "Replay counter"),
      number(1, "msa.stations", "Station count"),
      repeated("msa.stations", { address("msa.station", "Supplicant (SPA)") }),
      signed,
    },
  }),
}

local SCHEDULE_REPORT = {
  title = "Schedule Report",
  number(8, "schedule.time", "Mesh time (us)"),
  number(2, "schedule.latency", "Host latency (32 us)"),
  flags({ "schedule.tenure", "Tenure", 2, { [0] = "New", "Established", "Forced" } },
    { "schedule.partial", "Some notes found no room" }),
  number(1, "schedule.place", "Turn's place"),
  number(1, "schedule.cycles", "Turn's cycles", nil, base.HEX),
  number(1, "schedule.level", "Level"),
  number(4, "schedule.held", "Blocks held", nil, base.HEX),
  number(4, "schedule.bids", "Blocks bid for", nil, base.HEX),
  number(1, "schedule.stations", "Stations nearby"),
  bytes(11, "schedule.turns", "Their turns' cycles, by place"),
  number(1, "schedule.holders", "Holders of blocks"),
  repeated("schedule.holders", {
    number(1, "schedule.holder.tag", "Holder's tag", nil, base.HEX),
    number(1, "schedule.holder.level", "Holder's level"),
  }),
  bytes(16, "schedule.blocks", "Each block's holder, in four bits"),
  number(1, "schedule.notes", "Notes"),
  repeated("schedule.notes", {
    flags({ "schedule.note", "Note", 7, { [0] = "Blocks denied", "Turn denied", "Request", "Ack", "Unheard" } },
      { "schedule.note.addressed", "Has an address" }),
    only_if("schedule.note.addressed", { 1 }, { address("schedule.note.station", "For") }),
    only_if("schedule.note", { 0, 1 }, { number(4, "schedule.note.blocks", "Blocks", nil, base.HEX) }),
    only_if("schedule.note", { 2, 3 }, {
      number(1, "schedule.note.lane", "Lane"),
      number(1, "schedule.note.token", "Token"),
      number(2, "schedule.note.start", "Starting sequence control", nil, base.HEX),
    }),
    only_if("schedule.note", { 3 }, {
      number(1, "schedule.note.length", "Bitmap length"),
      bytes("schedule.note.length", "schedule.note.bitmap", "Bitmap"),
    }),
  }),
  optional(BEACON_MIC),
}

local ACTION = { choice("action", "Action type", {
  [1] = { title = "Beacon Timing Request" },
  [2] = {
    title = "Beacon Timing Response",
    tagged({ [120] = {
      number(1, "beacon_timing.control", "Report control", nil, base.HEX),
      repeated(nil, {
        number(1, "beacon_timing.neighbour", "Neighbour ID", nil, base.HEX),
        number(3, "beacon_timing.tbtt", "Latest TBTT (32 us)"),
        number(2, "beacon_timing.interval", "Beacon interval (TU)"),
      }),
    } }),
  },
  [3] = SCHEDULE_REPORT,
  [14] = KEY_HOLDERS,
}) }

local REASON = { number(2, "reason", "Reason", REASONS, base.HEX) }
local read_rest = bytes(nil, "unknown", "Not understood")

local declared = {}
for _, field in pairs(fields) do table.insert(declared, field) end
softmesh.fields = declared

-- Hooks ------------------------------------------------------------------------------------------

-- Adds `range` to `tree` in `format`, and returns its title.
local function dissect(format, range, pinfo, tree)
  local c, subtree = cursor(range, { pinfo = pinfo }), tree:add(softmesh, range)
  local is_whole, fault = pcall(run, format, c, subtree)
  if is_whole then
    read_rest(c, subtree)
  elseif fault == cut_short then
    subtree:add_proto_expert_info(cut_short)
  else
    error(fault)
  end
  return c.seen.title
end

local actions = Proto("softmesh_action", "softmesh action")

function actions.dissector(tvb, pinfo, tree)
  if tvb:len() == 0 then return 0 end
  local title = dissect(ACTION, tvb(), pinfo, tree)
  if title then pinfo.cols.info:append(", " .. title) end
  return tvb:len()
end

DissectorTable.get("wlan.action.vendor_specific"):add(IDENTIFIER, actions)

-- Wireshark has no table for vendor-specific elements, so they are taken up after it has finished.
local tag_oui, reason_code = Field.new("wlan.tag.oui"), Field.new("wlan.fixed.reason_code")
local tag_data = Field.new("wlan.tag.vendor.data")

function softmesh.dissector(_, pinfo, tree)
  local ours = {}
  for _, oui in ipairs({ tag_oui() }) do
    ours[oui.offset + 3] = oui.value == IDENTIFIER
  end
  for _, data in ipairs({ tag_data() }) do
    if ours[data.offset] and data.len > 0 then dissect(ELEMENT, data.range, pinfo, tree) end
  end
  local reason = reason_code()
  if reason and REASONS[reason.value] then dissect(REASON, reason.range, pinfo, tree) end
end

register_postdissector(softmesh)
