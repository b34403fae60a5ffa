-- Appends a group of writes. Each is judged on its own, and applies whole or not at all.
local stamp, limit_high, limit_low = ARGV[3], tonumber(ARGV[4]), tonumber(ARGV[5])
local max_log, max_size, keep_ms = tonumber(ARGV[6]), tonumber(ARGV[7]), tonumber(ARGV[8])
local turn = ARGV[9] -- empty unless the writes were decided from the state: see turn.lua
local FIRST_WRITE = 10

local m = redis.call('HMGET', meta, 'stamp', 'head', 'version', 'base', 'mass_high', 'mass_low',
  'written', 'base_written', 'grown', 'base_grown', 'size', 'rows', 'expires', 'rewritten',
  'deletions')
if m[1] ~= stamp then return {'stale'} end
for i = 3, #m - 1 do m[i] = tonumber(m[i]) or false end
local _, head, version, base, high, low, written, base_written, grown, base_grown, size, rows,
  expires, rewritten, deletions = unpack(m)
if redis.call('XLEN', log) ~= version - base then return {'damaged'} end
if not chunks_exist(FIRST_CHUNK, #KEYS - FIRST_CHUNK + 1) then return {'unstaged'} end
local cost = rewritten or size
max_log = math.max(max_log, 2 * cost)

local results, accepted, keyed, repeated = {}, {}, {}, false
local overtaken = turn ~= '' and turn ~= (redis.call('HGET', meta, 'turn') or '0')
if turn ~= '' and not overtaken then redis.call('HDEL', meta, 'claim') end
local next_chunk, merged = FIRST_CHUNK, false
for i = FIRST_WRITE, #ARGV, 2 do
  local key, fingerprint, note, add_high, add_low, weight, growth, count, chunks, counted_on,
    first, last = unpack(cmsgpack.unpack(ARGV[i]))
  local sum_low = (low + add_low) % HALF
  local sum_high = high + add_high + math.floor((low + add_low) / HALF)
  local seen = keyed[key] or recall_key(key)
  local result
  if overtaken then
    result = {'overtaken', version, ''}
  elseif seen then
    result = {seen[1] == fingerprint and 'duplicate' or 'reused', seen[2], seen[3]}
    repeated = true
  elseif sum_high > limit_high or (sum_high == limit_high and sum_low > limit_low) then
    result = {'overflow', version, ''}
  elseif growth > 0 and size + grown - base_grown + growth > max_size then
    result = {'full', version, ''}
  elseif weight > 0 and written - base_written >= max_log then
    result = {'backlog', version, ''}
  else
    if weight > 0 then
      version, high, low = version + 1, sum_high, sum_low
      written, grown, rows = written + weight, grown + growth, rows + count
      merged = merged or count == 0
      if first then
        local from, to = string.match(deletions or '', '(%S+) (%S+)')
        deletions = digits(math.min(first, from or first)) .. ' ' .. digits(math.max(last, to or last))
      end
      accepted[#accepted + 1] = {version, i + 1, next_chunk, chunks}
    end
    if key ~= '' then keyed[key] = {fingerprint, version, note} end
    result = {'ok', version, note}
  end
  results[#results + 1] = result
  overtaken = overtaken or (counted_on and result[1] ~= 'ok')
  next_chunk = next_chunk + chunks
end

for _, entry in ipairs(accepted) do
  local number, data, first, chunks = digits(entry[1]), ARGV[entry[2]], entry[3], entry[4]
  local id = next_id(head, entry[2])
  redis.call('XADD', log, number .. '-0', 'after', head, 'id', id,
    chunks > 0 and 'blob' or 'data', data)
  head = id
  if chunks > 0 then
    for i = first, first + chunks - 1 do expire(KEYS[i], expires) end
    set_meta('blob:' .. number, data, 'layout', id)
  end
end
if #accepted > 0 then
  set_meta('head', head, 'version', version, 'mass_high', high, 'mass_low', low,
    'written', written, 'grown', grown, 'rows', rows, 'updated', now)
  if turn ~= '' then set_meta('turn', head) end
  if merged then set_meta('merged', stamp) end
  if deletions ~= m[#m] then set_meta('deletions', deletions) end
  if expires > 0 then expire(log, expires) end
end
for key, receipt in pairs(keyed) do
  remember_key(key, receipt[1], receipt[2], receipt[3], keep_ms)
end

local outcome = {'ok', written - base_written, cost, results, m[2], head} -- the head before, and after
if #accepted == 0 and not repeated and next(keyed) == nil then return outcome end
return finish(outcome, expires)
