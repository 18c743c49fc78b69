-- Gives a node the calls, unless they are another's. Returns its term, or nil.
-- KEYS: the owner. ARGV: the term wanted, the lease in ms, the expiry in ms, the machine, the grounds.
local wanted, lease, expiry, machine, grounds = tonumber(ARGV[1]), ARGV[2], ARGV[3], ARGV[4], ARGV[5]
local time = redis.call('TIME')
local now = time[1] * 1000 + math.floor(time[2] / 1000)
local owner = redis.call('HMGET', KEYS[1], 'term', 'until', 'machine')
local term = tonumber(owner[1]) or 0

if term ~= wanted then
    local is_alive = (tonumber(owner[2]) or 0) > now
    local was_killed_here = grounds == 'Start' and owner[3] == machine
    if is_alive and not was_killed_here and grounds ~= 'NewAddress' then return nil end
    if term > wanted and grounds == 'Return' then return nil end
    term = math.max(wanted, term + 1)
end
redis.call('HSET', KEYS[1], 'term', term, 'until', now + lease, 'machine', machine)
redis.call('PEXPIRE', KEYS[1], expiry)
return term
