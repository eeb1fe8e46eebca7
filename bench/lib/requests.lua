-- Has wrk send prepared requests in turn. The file holds them one after another, each ended by its empty line.
local requests, sent = {}, 0

function init(args)
  for one in assert(io.open(args[1], 'rb')):read('*a'):gmatch('.-\r\n\r\n') do requests[#requests + 1] = one end
end

function request()
  sent = sent % #requests + 1
  return requests[sent]
end
