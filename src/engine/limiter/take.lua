-- Takes requests from the budgets of many keys, and gives back those that were not used.
--
-- KEYS has one log for each limit of each order. A log is its total and then its entries, oldest
-- first: when the last of some requests came, or may, and how many they are. Times are in microseconds.
-- ARGV[1] has the orders, as doubles: the number of limits, the requests that wait, the most spare
-- ones, for how long those may be used, and how many come back; then for each limit its requests,
-- its window, and the entry to which they come back, or if negative, how long ago they came.
-- The answer has, for each order, the number granted; then for each limit what remains, the time
-- until more does, and the entry that was written.

local SLOTS, ENTRY, TOTAL = 100, 12, 4
-- A replica's spare requests are at most this part of those that remain.
local SPARE_SHARE = 16
local time = redis.call('TIME')
local now = time[1] * 1000000 + time[2]

---@param log string
---@param position integer
---@return number came, integer count
local function entry_at(log, position)
  local came, count = struct.unpack('<dI4', log, position)
  return came, count
end

---@param name string
---@param window number
---@return string entries, integer total
local function read(name, window)
  local stored = redis.call('GET', name)
  if not stored then return '', 0 end
  local total, position = struct.unpack('<I4', stored), TOTAL + 1
  while position <= #stored do
    local came, count = entry_at(stored, position)
    if came + window > now then break end
    total, position = total - count, position + ENTRY
  end
  return stored:sub(position), total
end

---@param log string
---@param entry number
---@param most integer
---@return string log, integer removed
local function remove(log, entry, most)
  local position = 1
  while position <= #log and entry_at(log, position) < entry do
    position = position + ENTRY
  end
  if position > #log then return log, 0 end
  local came, count = entry_at(log, position)
  local removed = math.min(count, most)
  local rest = count > removed and struct.pack('<dI4', came, count - removed) or ''
  return log:sub(1, position - 1) .. rest .. log:sub(position + ENTRY), removed
end

---@param log string
---@param came number
---@param count integer
---@param slot number
---@return string log, number entry
local function add(log, came, count, slot)
  if #log > 0 then
    local last, earlier = entry_at(log, #log - ENTRY + 1)
    if math.floor(last / slot) >= math.floor(came / slot) then
      log, came, count = log:sub(1, -ENTRY - 1), math.max(last, came), count + earlier
    end
  end
  return log .. struct.pack('<dI4', came, count), came
end

---@param log string
---@param excess integer
---@param window number
---@return number
local function time_until_room(log, excess, window)
  for position = 1, #log, ENTRY do
    local came, count = entry_at(log, position)
    excess = excess - count
    if excess < 0 then return came + window - now end
  end
  return 0
end

local orders, at, first_key, answer = ARGV[1], 1, 0, {}
while at <= #orders do
  local number, waiting, most_spare, hold, returned
  number, waiting, most_spare, hold, returned, at = struct.unpack('<ddddd', orders, at)
  local limits, room = {}, math.huge
  for i = 1, number do
    local requests, window, entry
    requests, window, entry, at = struct.unpack('<ddd', orders, at)
    local log, total = read(KEYS[first_key + i], window)
    entry = entry < 0 and now + entry or entry
    if returned > 0 and entry + window > now then
      local removed
      log, removed = remove(log, entry, returned)
      total = total - removed
    end
    limits[i], room = { requests, window, log, total }, math.min(room, math.max(0, requests - total))
  end
  local granted = math.min(room, waiting)
  local spare = math.min(most_spare, math.floor((room - granted) / SPARE_SHARE))
  granted = granted + spare
  answer[#answer + 1] = struct.pack('<d', granted)
  for i = 1, number do
    local requests, window, log, total = unpack(limits[i])
    local entry = 0
    if granted > 0 then
      log, entry = add(log, now + (spare > 0 and hold or 0), granted, window / SLOTS)
      total = total + granted
    end
    if granted > 0 or returned > 0 then
      -- Whole milliseconds, and longer than any entry counts.
      local lifetime = window / 1000 + 2000
      redis.call('SET', KEYS[first_key + i], struct.pack('<I4', total) .. log, 'PX', lifetime)
    end
    local wait = time_until_room(log, total - requests, window)
    answer[#answer + 1] = struct.pack('<ddd', math.max(0, requests - total), wait, entry)
  end
  first_key = first_key + number
end
return table.concat(answer)
