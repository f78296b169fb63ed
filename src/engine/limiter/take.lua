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
-- A global is looked up by its name on each use.
local call, encode, decode = redis.call, struct.pack, struct.unpack
local min, max, floor = math.min, math.max, math.floor
local time = call('TIME')
local now = time[1] * 1000000 + time[2]

---@param log string
---@param position integer
---@return number came, integer count
local function entry_at(log, position)
  local came, count = decode('<dI4', log, position)
  return came, count
end

---@param name string
---@param window number
---@return string entries, integer total
local function read(name, window)
  local stored = call('GET', name)
  if not stored then return '', 0 end
  local total, position = decode('<I4', stored), TOTAL + 1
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
  local removed = min(count, most)
  local rest = count > removed and encode('<dI4', came, count - removed) or ''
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
    if floor(last / slot) >= floor(came / slot) then
      log, came, count = log:sub(1, -ENTRY - 1), max(last, came), count + earlier
    end
  end
  return log .. encode('<dI4', came, count), came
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

local orders, at, first_key, answer, lifetimes = ARGV[1], 1, 0, {}, {}
while at <= #orders do
  local number, waiting, most_spare, hold, returned
  number, waiting, most_spare, hold, returned, at = decode('<ddddd', orders, at)
  local limits, room = {}, math.huge
  for i = 1, number do
    local requests, window, entry
    requests, window, entry, at = decode('<ddd', orders, at)
    local log, total = read(KEYS[first_key + i], window)
    entry = entry < 0 and now + entry or entry
    if returned > 0 and entry + window > now then
      local removed
      log, removed = remove(log, entry, returned)
      total = total - removed
    end
    limits[i], room = { requests, window, log, total }, min(room, max(0, requests - total))
  end
  local granted = min(room, waiting)
  local spare = min(most_spare, floor((room - granted) / SPARE_SHARE))
  granted = granted + spare
  answer[#answer + 1] = encode('<d', granted)
  for i = 1, number do
    local requests, window, log, total = unpack(limits[i])
    local entry = 0
    if granted > 0 then
      log, entry = add(log, now + (spare > 0 and hold or 0), granted, window / SLOTS)
      total = total + granted
    end
    if granted > 0 or returned > 0 then
      -- Whole milliseconds, and longer than any entry counts. A number is slow to turn into text.
      lifetimes[window] = lifetimes[window] or string.format('%d', window / 1000 + 2000)
      call('SET', KEYS[first_key + i], encode('<I4', total) .. log, 'PX', lifetimes[window])
    end
    local wait = time_until_room(log, total - requests, window)
    answer[#answer + 1] = encode('<ddd', max(0, requests - total), wait, entry)
  end
  first_key = first_key + number
end
return table.concat(answer)
