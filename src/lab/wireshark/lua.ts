/** The fixed parts of the dissector. This one goes before the definitions, and reads a field of any shape. */
export const LUA_FIELDS = `
local muster = Proto("muster", "Muster")
local message_name = ProtoField.string("muster.message", "Message")
local malformed = ProtoExpert.new("muster.malformed", "Malformed", expert.group.MALFORMED, expert.severity.ERROR)
local fields, messages, operations, avps = {message_name}, {}, {}, {}
local TYPES = {uint = ftypes.UINT64, flag = ftypes.UINT8, imsi = ftypes.STRING}

local function leaf(kind, length, name, filter)
  fields[#fields + 1] = ProtoField.new(name, filter, TYPES[kind] or ftypes.BYTES)
  return {kind = kind, length = length, name = name, field = fields[#fields]}
end
local function optional(of) return {kind = "optional", of = of} end
local function list(name, of) return {kind = "list", name = name, of = of} end
local function struct(name, parts) return {kind = "struct", name = name, parts = parts} end

local function leb128(tvb, at)
  local value = 0
  for place = 0, 3 do
    local octet = tvb(at + place, 1):uint()
    value = value + math.floor(octet % 128 * 128 ^ place)
    if octet < 128 then return value, at + place + 1 end
  end
  error("a length takes more than four octets")
end

-- Returns the offset after the field.
local function read(shape, tvb, at, tree)
  local kind, length = shape.kind, shape.length
  if kind == "optional" then
    return tvb(at, 1):uint() == 1 and read(shape.of, tvb, at + 1, tree) or at + 1
  elseif kind == "struct" then
    local branch = tree:add(shape.name)
    for _, part in ipairs(shape.parts) do at = read(part, tvb, at, branch) end
    return at
  elseif kind == "list" then
    length, at = leb128(tvb, at)
    local branch = tree:add(shape.name .. ": " .. length .. " items")
    for _ = 1, length do at = read(shape.of, tvb, at, branch) end
    return at
  end
  if kind == "bytes" then length, at = leb128(tvb, at) end
  if length == 0 then return at end
  local range = tvb(at, length)
  if kind == "imsi" then tree:add(shape.field, range, (range:bytes():tohex():gsub("F", "")))
  else tree:add(shape.field, range) end
  return at + length
end

local function read_whole(shape, tvb, at, tree)
  local ok, last = pcall(read, shape, tvb, at, tree)
  if not ok or last ~= tvb:len() then tree:add_proto_expert_info(malformed) end
end
`;

/** This one goes after them, and finds our messages on the two links. */
export const LUA_LINKS = `
muster.fields = fields
muster.experts = {malformed}

local segments = {}
function muster.init() segments = {} end

-- Returns the whole message, in the frame that brought its last segment.
local function reassemble(pdu, pinfo)
  local index, count = pdu(7, 2):uint(), pdu(9, 2):uint()
  local key = pdu(3, 4):uint() .. "/" .. count
  segments[key] = segments[key] or {parts = {}, held = 0}
  local message = segments[key]
  if index < count and not message.parts[index] then
    message.parts[index] = pdu(select(2, leb128(pdu, 11))):bytes()
    message.held = message.held + 1
    if message.held == count then message.frame = pinfo.number end
  end
  if message.frame ~= pinfo.number then return nil end
  local whole = ByteArray.new()
  for part = 0, count - 1 do whole:append(message.parts[part]) end
  return whole:tvb("Reassembled")
end

local function dissect_pdu(pdu, pinfo, tree)
  local key = pdu:len() >= 3 and pdu(0, 3):uint()
  local shape = messages[key]
  local name = shape and shape.name or "Unknown"
  tree:add(message_name, name)
  if not shape then return name end
  read_whole(shape, pdu, 3, tree)
  if key ~= SEGMENT then return name end
  local ok, whole = pcall(reassemble, pdu, pinfo)
  return ok and whole and name .. ", completing " .. dissect_pdu(whole, pinfo, tree) or name
end

local gsmtap = DissectorTable.get("udp.port"):get_dissector(GSMTAP_PORT)

function muster.dissector(tvb, pinfo, tree)
  local at = tvb:len() > 18 and tvb(2, 1):uint() == 0x12 and tvb(1, 1):uint() * 4
  if not at or at + 2 > tvb:len() then return gsmtap:call(tvb, pinfo, tree) end
  local first = tvb(at, 1):uint()
  local own = first == 0x07 and math.floor(tvb(at + 1, 1):uint() / 16) == 7
  local ciphered = first == 0x27 or first == 0x47
  if not own and not ciphered then return gsmtap:call(tvb, pinfo, tree) end

  local way = tvb(4, 2):bitfield(1, 1) == 1 and "from" or "to"
  local branch = tree:add(muster, tvb(), "Muster, " .. way .. " device " .. tvb(8, 4):uint())
  local name = "Ciphered NAS message"
  if own then name = dissect_pdu(tvb(at):tvb(), pinfo, branch) else branch:add(message_name, tvb(at), name) end
  pinfo.cols.protocol = "Muster"
  pinfo.cols.info = name
  return tvb:len()
end
DissectorTable.get("udp.port"):add(GSMTAP_PORT, muster)

-- Wireshark has no table for another vendor's AVPs, so these are read once it is done with the frame.
local home = Proto("muster_home", "Muster on the home link")
local diameter = Field.new("diameter")

local function dissect_exchange(tvb, pinfo, tree)
  local at, branch = 20, tree:add(home, tvb())
  while at + 8 <= tvb:len() do
    local code, length = tvb(at, 4):uint(), tvb(at + 5, 3):uint()
    if length < 8 or at + length > tvb:len() then return branch:add_proto_expert_info(malformed) end
    if length > 12 and tvb(at + 4, 1):uint() >= 0x80 and tvb(at + 8, 4):uint() == ENTERPRISE then
      local data = tvb(at + 12, length - 12)
      if code == OPERATION_AVP and length == 16 then
        local side = tvb(4, 1):uint() >= 0x80 and " Request" or " Answer"
        local name = (operations[data:uint()] or "Unknown") .. side
        branch:add(message_name, data, name)
        pinfo.cols.info:append(" " .. name)
      elseif avps[code] then
        read_whole(avps[code], data:tvb(), 0, branch)
      end
    end
    at = at + length + -length % 4
  end
end

function home.dissector(_, pinfo, tree)
  for _, message in ipairs({diameter()}) do
    local range = message.range
    if range:len() >= 20 and range(5, 3):uint() == GROUP_COMMAND then dissect_exchange(range:tvb(), pinfo, tree) end
  end
end
register_postdissector(home)
`;
