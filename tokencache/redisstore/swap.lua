-- Replaces the value of one key if it is the expected one. Returns 1 if it did,
-- and 0 if the value is another.
local key = KEYS[1]
local old = ARGV[1] == '1' and ARGV[2] -- false stands for absent
local new = ARGV[3] == '1' and ARGV[4]
local ttl = ARGV[5] -- in milliseconds

-- A sign-out's tombstone has about 200 bytes. It is sealed like any other
-- record, so only its size tells it apart.
local tombstoneSize = 256

local function failed(reply)
	return type(reply) == 'table' and reply.err ~= nil
end

-- Tombstones may take Redis past maxmemory by 1 MiB or 1%, whichever is more.
local function hasRoomForTombstone()
	local info = redis.pcall('INFO', 'memory')
	if failed(info) then
		return false
	end
	local function field(name)
		return tonumber(string.match(info, '\n' .. name .. ':(%d+)'))
	end
	local used, limit = field('used_memory'), field('maxmemory')
	if not used or not limit then
		return false
	end
	local counted = used - (field('mem_not_counted_for_evict') or 0)
	return counted < limit + math.max(1024 * 1024, limit / 100)
end

local function allowedWhenFull()
	if old and #new <= #old then
		return true
	end
	return #new <= tombstoneSize and hasRoomForTombstone()
end

if redis.call('GET', key) ~= old then
	return 0
end
if not new then
	redis.call('DEL', key)
	return 1
end

local reply = redis.pcall('SET', key, new, 'PX', ttl)
if not failed(reply) then
	return 1
end
-- Redis 6 puts the script's line number before the error's code.
if not string.find(reply.err, 'OOM command not allowed', 1, true) then
	return reply
end

local full = redis.error_reply('OOM command not allowed when used memory is over maxmemory')
if not allowedWhenFull() then
	return full
end
-- Redis checks its memory only until a script's first write, and a full Redis
-- takes PEXPIRE. It takes DEL too, but that would lose the old value while a
-- Cluster moves the slot: the node then refuses to set a key that it lacks.
if failed(redis.pcall('PEXPIRE', key, ttl)) then
	return full
end
redis.call('SET', key, new, 'PX', ttl)
return 1
