-- Gives a node the calls, unless they are another's. Returns its term, or nil.
-- KEYS: the owner. ARGV: the term wanted, the lease in ms, the expiry in ms, the machine, the grounds.
local wanted, lease, expiry, machine, grounds = tonumber(ARGV[1]), ARGV[2], ARGV[3], ARGV[4], ARGV[5]
local time = redis.call('TIME')
local now = time[1] * 1000 + math.floor(time[2] / 1000)
local owner = redis.call('HMGET', KEYS[1], 'term', 'until', 'whole', 'machine')
local term, lease_ends, last_write = tonumber(owner[1]) or 0, tonumber(owner[2]) or 0, tonumber(owner[3]) or 0

if term ~= wanted then
    local is_refused = {
        NewAddress = false,
        -- The lease of a process that was killed on this machine may have yet to run out.
        Start = lease_ends > now and owner[4] ~= machine,
        Vacancy = lease_ends > now,
        -- An earlier owner that went on writing had the calls all along.
        Return = term > wanted or last_write > wanted + lease,
    }
    if is_refused[grounds] then return nil end
    term = math.max(wanted, term + 1)
end
redis.call('HSET', KEYS[1], 'term', term, 'until', now + lease, 'machine', machine)
redis.call('PEXPIRE', KEYS[1], expiry)
return term
