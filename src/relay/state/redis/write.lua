-- Makes the owner's changes and renews its lease. Returns 0, and does nothing, for any other node.
-- KEYS: the owner, the snapshots, the revisions. ARGV: the term, the lease in ms, the expiry in ms,
-- 1 if the store is then whole, and for each change a key, a revision and a snapshot. An empty
-- snapshot is a removal.
if tonumber(redis.call('HGET', KEYS[1], 'term')) ~= tonumber(ARGV[1]) then return 0 end

for at = 5, #ARGV, 3 do
    if ARGV[at + 2] == '' then
        redis.call('HDEL', KEYS[2], ARGV[at])
        redis.call('HDEL', KEYS[3], ARGV[at])
    else
        redis.call('HSET', KEYS[2], ARGV[at], ARGV[at + 2])
        redis.call('HSET', KEYS[3], ARGV[at], ARGV[at + 1])
    end
end
local time = redis.call('TIME')
local now = time[1] * 1000 + math.floor(time[2] / 1000)
redis.call('HSET', KEYS[1], 'until', now + ARGV[2])
if ARGV[4] == '1' then redis.call('HSET', KEYS[1], 'whole', now) end
for _, key in ipairs(KEYS) do redis.call('PEXPIRE', key, ARGV[3]) end
return 1
